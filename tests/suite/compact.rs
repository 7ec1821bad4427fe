//! `Pool::compact`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;
use std::time::Duration;

use remanent::{Engine, Pool};

use crate::support::{EMULATED, Site, assert_fails, dumped, sites};

/// Leaves a pool that is mostly free space, with data at its end, and gives its dump.
fn thinned(site: &Site, count: u64) -> Vec<u8> {
    let pool = site.open();
    let map = site.map::<u64, [u8]>(&pool, "map");
    map.bulk_load((0..count).map(|key| (key, [key as u8; 500])))
        .unwrap();
    map.remove_range(..count / 10 * 9).unwrap();
    dumped(&pool)
}

fn names_beside(site: &Site) -> usize {
    fs::read_dir(site.path.parent().unwrap()).unwrap().count()
}

#[test]
fn a_pool_shrinks_and_keeps_its_content_its_mode_and_its_symbolic_link() {
    for site in sites() {
        let (content, link) = (thinned(&site, 5_000), site.beside("link"));
        fs::set_permissions(&site.path, fs::Permissions::from_mode(0o640)).unwrap();
        symlink(&site.path, &link).unwrap();
        let before = site.path.metadata().unwrap().len();
        Pool::compact(&link).unwrap();
        let after = site.path.metadata().unwrap();
        assert!(after.len() < before / 5 && after.permissions().mode() & 0o777 == 0o640);
        assert!(link.is_symlink() && names_beside(&site) == 2);
        let pool = site.open();
        assert!(dumped(&pool) == content && !pool.info().recovered);
        pool.check().unwrap();
    }
}

#[test]
fn what_cannot_be_compacted_is_left_as_it_is() {
    let site = Site::new(Engine::HYBRID, EMULATED);
    assert_fails!(Pool::compact(&site.path), Io);
    thinned(&site, 1_000);
    let (open, mut bytes) = (site.open(), site.bytes());
    assert_fails!(Pool::compact(&site.path), Locked);
    drop(open);
    fs::hard_link(&site.path, site.beside("twin")).unwrap();
    assert_fails!(Pool::compact(&site.path), InvalidInput);
    fs::remove_file(site.beside("twin")).unwrap();

    let live = bytes
        .windows(500)
        .rposition(|value| value == [(999 % 256) as u8; 500]);
    bytes[live.unwrap() + 100] ^= 1;
    fs::write(&site.path, &bytes).unwrap();
    assert_fails!(Pool::compact(&site.path), Corrupt);
    assert!(site.bytes() == bytes && names_beside(&site) == 1);
}

#[test]
fn a_writer_that_waits_out_a_compaction_writes_to_the_new_file() {
    let site = Site::new(Engine::HYBRID, EMULATED);
    thinned(&site, 20_000);
    let patient = || site.options().wait_for_lock(Duration::from_secs(60));
    thread::scope(|scope| {
        scope.spawn(|| (0..10).for_each(|_| patient().compact(&site.path).unwrap()));
        for key in 0..30 {
            let pool = patient().open(&site.path).unwrap();
            site.map::<u64, u64>(&pool, "count")
                .insert(&key, &key)
                .unwrap();
            drop(pool);
            thread::sleep(Duration::from_millis(3));
        }
    });
    assert_eq!(site.map::<u64, u64>(&site.open(), "count").len(), 30);
}

#[cfg(feature = "cli")]
#[test]
fn a_compaction_that_is_killed_at_any_time_loses_nothing() {
    let site = Site::new(Engine::HYBRID, EMULATED);
    let (content, thin) = (thinned(&site, 30_000), site.bytes());
    for patience in 0.. {
        fs::write(&site.path, &thin).unwrap();
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_remanent"));
        let mut child = command.arg("compact").arg(&site.path).spawn().unwrap();
        thread::sleep(Duration::from_micros(500 * patience * patience));
        child.kill().unwrap();
        let finished = child.wait().unwrap().success();
        assert!(dumped(&site.open()) == content);
        if finished {
            assert!(
                patience > 0 && site.bytes().len() < thin.len() / 5 && names_beside(&site) == 1
            );
            return;
        }
    }
}
