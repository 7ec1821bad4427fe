//! On a disk, written pages keep to their budget, are reported, and go back when the pool is idle.

use std::time::{Duration, Instant};

use remanent::{Engine, Medium, Pool};

use crate::child;
use crate::support::{scatter, sites_on};

const MIB: u64 = 1 << 20;

/// A field of `/proc/self/status`.
fn status_bytes(name: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap();
    line.trim_matches(|c: char| !c.is_ascii_digit())
        .parse::<u64>()
        .unwrap()
        << 10
}

#[test]
fn updates_far_past_the_budget_keep_to_it_and_survive_a_crash() {
    const KEYS: u64 = 60_000;
    for site in sites_on(Medium::File) {
        let pool = site
            .options()
            .memory_budget(MIB / 2)
            .create(&site.path)
            .unwrap();
        let map = site.map::<u64, [u8]>(&pool, "map");
        let mut most = 0;
        for step in 0..2 * KEYS {
            map.insert(&scatter(step % KEYS), &[step as u8; 40])
                .unwrap();
            if step % 500 == 0 {
                most = most.max(pool.info().held_bytes);
            }
        }
        // Beside the pages there are the next frame and the table of pages.
        assert!(
            (MIB / 4..=MIB * 3 / 2).contains(&most),
            "{}: {most}",
            site.engine
        );
        drop(map);
        pool.sync().unwrap();
        site.crash(pool);
        let pool = site.open();
        let map = site.map::<u64, [u8]>(&pool, "map");
        assert!(
            (KEYS..2 * KEYS)
                .all(|step| map.get(&scatter(step % KEYS)).unwrap().unwrap() == [step as u8; 40])
        );
        pool.check().unwrap();
    }
}

fn await_idle(pool: &Pool) {
    let start = Instant::now();
    while pool.info().held_bytes > MIB {
        assert!(
            start.elapsed() < Duration::from_secs(120),
            "{:?}",
            pool.info()
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn an_idle_pool_gives_its_written_pages_back() {
    let Some(site) = child::alone(Engine::HYBRID, Medium::File) else {
        return;
    };
    let pool = site.open();
    let (map, before) = (site.map::<u64, [u8]>(&pool, "map"), status_bytes("RssAnon"));
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let threads_before = threads();
    for round in 0..2 {
        (0..10_000).for_each(|key| map.insert(&key, &[round; 4_000]).unwrap());
        let info = pool.info();
        assert!(
            info.held_bytes > 20 * MIB && info.dram_bytes > info.held_bytes,
            "{info:?}"
        );
        assert!(status_bytes("RssAnon") > before + 20 * MIB);
        await_idle(&pool);
        assert!(status_bytes("RssAnon") < before + 20 * MIB);
        assert!(map.iter().all(|entry| entry.unwrap().1 == [round; 4_000]));
    }
    // The thread that does it keeps neither the file nor its lock.
    drop((pool, map));
    site.open().check().unwrap();
    assert_eq!(threads(), threads_before);
}

#[test]
fn the_longest_value_takes_less_than_twice_its_size_alone_or_in_a_batch() {
    let Some(site) = child::alone(Engine::HYBRID, Medium::File) else {
        return;
    };
    let (pool, value) = (site.open(), vec![5; remanent::MAX_VALUE_BYTES]);
    let (map, mut batch) = (site.map::<u64, [u8]>(&pool, "map"), pool.batch());
    let before = status_bytes("VmHWM");
    map.insert(&1, &value).unwrap();
    assert!(status_bytes("VmHWM") < before + 64 * MIB);
    batch.insert(&map, &2, &value).unwrap();
    batch.commit().unwrap();
    assert!(status_bytes("VmHWM") < before + (256 + 64) * MIB);
    assert!(
        [1, 2]
            .iter()
            .all(|key| map.get_with(key, |stored| stored == value).unwrap() == Some(true))
    );
}
