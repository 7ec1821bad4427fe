//! One writer or many readers, and no lock that outlives its handles.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;
use std::time::{Duration, Instant};

use remanent::{Engine, Pool};

use crate::child::{self, Child};
use crate::support::*;

fn assert_locked(site: &Site) {
    for path in [site.path.clone(), site.beside("soft"), site.beside("hard")] {
        assert_fails!(site.options().open(&path), Locked);
        assert_fails!(site.options().open_or_create(&path), Locked);
        assert_fails!(site.options().read_only(true).open(&path), Locked);
        assert_fails!(site.options().overwrite(true).create(&path), Locked);
    }
}

fn create_with_links(site: &Site) {
    site.map::<u64, u64>(&site.open(), "map")
        .insert(&1, &2)
        .unwrap();
    symlink(&site.path, site.beside("soft")).unwrap();
    fs::hard_link(&site.path, site.beside("hard")).unwrap();
}

#[test]
fn the_lock_lasts_until_the_last_handle_of_any_kind_is_dropped() {
    for site in sites() {
        create_with_links(&site);
        for last in 0..4 {
            let pool = site.open();
            let map = site.map::<u64, u64>(&pool, "map");
            let mut handles: Vec<Box<dyn Send>> = vec![
                Box::new(pool.batch()),
                Box::new(map.iter()),
                Box::new(map),
                Box::new(pool),
            ];
            let _kept = handles.swap_remove(last);
            drop(handles);
            assert_locked(&site);
        }
        assert_eq!(
            entries(&site.map::<u64, u64>(&site.open(), "map")),
            [(1, 2)]
        );
    }
}

#[test]
fn another_process_holds_the_lock_until_it_is_killed() {
    if let Some(site) = child::inherited() {
        let _pool = site.open();
        child::report(1);
        return child::wait_for_parent();
    }
    for site in sites() {
        create_with_links(&site);
        let mut holder = Child::spawn(&site);
        assert_eq!(holder.next_report(), Some(1));
        assert_locked(&site);
        holder.kill();
        assert_eq!(
            entries(&site.map::<u64, u64>(&site.open(), "map")),
            [(1, 2)]
        );
    }
}

#[test]
fn reopening_is_never_locked_out_by_processes_being_spawned() {
    let spawn = |_, _| assert!(Command::new("true").status().unwrap().success());
    // No map is involved, so one engine is enough.
    for site in MEDIA
        .into_iter()
        .filter_map(|medium| sites_on(medium).next())
    {
        drop(site.open());
        beside(1, spawn, || {
            for round in 0..5000 {
                // A writer's lock conflicts with one left by either kind, but its open syncs.
                let opened = site.options().read_only(round % 4 != 0).open(&site.path);
                assert!(opened.is_ok(), "round {round}: {opened:?}");
            }
        });
    }
}

#[test]
fn two_processes_read_an_unwritable_pool_without_changing_it() {
    let read = |site: &Site| {
        let pool = site.options().read_only(true).open(&site.path).unwrap();
        let map = site.map::<str, u64>(&pool, "map");
        assert_same(
            entries(&map),
            (0..2000).map(|number| (text_key(number), number)),
        );
        pool.check().unwrap();
        pool
    };
    if let Some(site) = child::inherited() {
        let _pool = read(&site);
        child::report(1);
        return child::wait_for_parent();
    }
    for crashed in [false, true] {
        for site in sites() {
            let pool = site.open();
            let map = site.map::<str, u64>(&pool, "map");
            (0..2000).for_each(|number| map.insert(&text_key(number), &number).unwrap());
            drop(map);
            pool.sync().unwrap();
            if crashed {
                site.crash(pool)
            } else {
                drop(pool)
            }
            fs::set_permissions(&site.path, Permissions::from_mode(0o444)).unwrap();
            let image = site.bytes();

            let mut other = Child::spawn(&site);
            assert_eq!(other.next_report(), Some(1));
            let info = read(&site).info();
            assert_eq!((info.read_only, info.recovered), (true, crashed));
            fs::set_permissions(&site.path, Permissions::from_mode(0o644)).unwrap();
            assert_fails!(site.options().open(&site.path), Locked);
            other.finish();
            assert!(site.bytes() == image);
        }
    }
}

#[test]
fn an_open_waits_for_the_lock_as_long_as_it_is_told_to() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let (pool, start) = (site.open(), Instant::now());
    let waiting = |longest| site.options().wait_for_lock(longest);
    assert_fails!(waiting(Duration::from_millis(30)).open(&site.path), Locked);
    assert!(start.elapsed() >= Duration::from_millis(30));

    std::thread::scope(|scope| {
        for key in 0..20 {
            let (site, options) = (&site, waiting(Duration::MAX));
            scope.spawn(move || {
                let pool = options.open(&site.path).unwrap();
                site.map::<u64, ()>(&pool, "map").insert(&key, &()).unwrap();
            });
        }
        // Those who wait must get the file that has the name when their turn comes.
        Pool::create(site.beside("new")).unwrap().close().unwrap();
        fs::rename(site.beside("new"), &site.path).unwrap();
        drop(pool);
    });
    assert_eq!(site.map::<u64, ()>(&site.open(), "map").len(), 20);
}

#[test]
fn a_close_syncs_and_unlocks_only_as_the_last_handle() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        map.insert(&1, &2).unwrap();
        pool.clone().close().unwrap();
        fs::write(site.beside("crashed"), site.bytes()).unwrap();
        let crashed = Pool::open(site.beside("crashed")).unwrap();
        assert_eq!(entries(&site.map::<u64, u64>(&crashed, "map")), [(1, 2)]);
        pool.close().unwrap();
        assert_fails!(site.options().open(&site.path), Locked);
        map.insert(&3, &4).unwrap();
        drop(map);

        let pool = site.open();
        assert!(site.map::<u64, u64>(&pool, "map").remove(&3).unwrap());
        pool.close().unwrap();
        assert!(!site.open().info().recovered);
    }
}
