//! What the meter counts besides flushes and fences: reads, words, blocks, write-backs, logs, wear and energy.

use remanent::{Engine, Map, Meter, Pool, Technology, Wear};

use crate::support::*;

fn metered() -> (Site, Pool, Map<u64, [u8]>) {
    let site = sites_on(EMULATED).next().unwrap();
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = pool.map::<u64, [u8]>("map").unwrap();
    map.insert(&0, &[]).unwrap();
    (site, pool, map)
}

#[test]
fn a_long_value_is_counted_in_lines_and_in_blocks() {
    let (_site, pool, map) = metered();
    let written = cost_of(&pool, || map.insert(&1, &[7; 6400]).unwrap());
    assert!((102..=104).contains(&written.lines_flushed), "{written:?}");
    assert!((27..=28).contains(&written.blocks_written), "{written:?}");
    let read = cost_of(&pool, || drop(map.get(&1).unwrap()));
    assert!((101..=104).contains(&read.lines_read), "{read:?}");
    assert_eq!(read.lines_flushed + read.blocks_written, 0);
}

#[test]
fn the_log_of_a_batch_is_counted_apart() {
    let (_site, pool, map) = metered();
    let plain = cost_of(&pool, || map.insert(&1, &[0xff; 640]).unwrap());
    assert_eq!(plain.log_lines_flushed + plain.log_bits_flipped, 0);
    let batch = |first: u64| {
        let mut batch = pool.batch();
        batch.insert(&map, &first, &[0xff; 640]).unwrap();
        batch.insert(&map, &(first + 1), &[]).unwrap();
        batch.commit().unwrap();
    };
    // The first also makes the redo slots.
    batch(2);
    let batched = cost_of(&pool, || batch(4));
    // The log refers to the value, which is written once. Its slot is flushed twice.
    assert!((4..=5).contains(&batched.log_lines_flushed), "{batched:?}");
    assert!((1..150).contains(&batched.log_bytes_changed), "{batched:?}");
    assert!(batched.bits_flipped - batched.log_bits_flipped >= 8 * 600);
}

#[test]
fn wear_finds_the_line_that_is_written_again_and_again() {
    let (_site, pool, _) = metered();
    let counter = pool.map::<u64, u64>("counter").unwrap();
    counter.insert(&1, &0).unwrap();
    assert_eq!(pool.wear().total_writes, pool.meter().lines_flushed);
    pool.reset_wear();
    (1..=1000).for_each(|count| counter.insert(&1, &count).unwrap());
    let wear = pool.wear();
    assert_eq!((wear.lines_written, wear.max_writes), (1, 1000));
    assert_eq!(wear.histogram, [0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    assert_eq!(wear.regions.last(), Some(&1000));
    assert_eq!(wear.regions.iter().sum::<u64>(), 1000);
    assert_eq!(Technology::PCM.lifetime_runs(&wear), 1e5);
}

#[test]
fn energy_counts_lines_read_and_bits_flipped() {
    let mut meter = Meter::default();
    (meter.lines_read, meter.lines_flushed, meter.bits_flipped) = (3, 2, 125);
    let expected = (5.0 * 512.0 * 2.0 + 125.0 * 16.0) / 1000.0;
    assert_eq!(Technology::PCM.energy_nj(&meter), expected);
}

#[test]
fn nothing_is_counted_unless_it_is_asked_for() {
    let site = sites_on(EMULATED).next().unwrap();
    let pool = site.open();
    let map = pool.map::<u64, u64>("map").unwrap();
    map.insert(&1, &2).unwrap();
    assert_eq!(map.get(&1).unwrap(), Some(2));
    assert_eq!(pool.meter(), Meter::default());
    assert_eq!(pool.wear(), Wear::default());
}

#[test]
fn every_word_stored_is_counted_even_if_it_stays_the_same() {
    let site = Site::new(Engine::BITMAP, EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map::<u64, u64>(&pool, "map");
    map.insert(&1, &1).unwrap();
    let words = |cost: Meter| (cost.words_written, cost.log_words_written);
    // A key, a value and the bitmap.
    assert_eq!(
        words(cost_of(&pool, || map.insert(&2, &2).unwrap())),
        (3, 0)
    );
    let remove = cost_of(&pool, || assert!(map.remove(&2).unwrap()));
    assert_eq!(words(remove), (1, 0));
    let again = cost_of(&pool, || map.insert(&2, &2).unwrap());
    assert!(
        words(again) == (3, 0) && again.bytes_changed <= 3,
        "{again:?}"
    );

    // A shift: two slots and the count. The log has three of those words, their line, and its header twice.
    let sorted = pool
        .map_with::<u64, u64>("sorted", Engine::CLASSIC)
        .unwrap();
    sorted.insert(&2, &7).unwrap();
    let shift = cost_of(&pool, || sorted.insert(&1, &8).unwrap());
    assert_eq!(words(shift), (5 + 6, 6));
    assert_eq!(pool.meter().cache_misses + pool.meter().write_backs, 0);
}

#[test]
fn a_cache_absorbs_the_reads_and_writes_of_what_fits_into_it() {
    let costs = |cache_bytes: u64| {
        let site = Site::new(Engine::CLASSIC, EMULATED);
        let options = site.options().meter(true).cache_model(cache_bytes);
        let pool = options.create(&site.path).unwrap();
        let map = site.map::<u64, u64>(&pool, "map");
        let keys = || (0..10_000).map(scatter);
        keys().for_each(|key| map.insert(&key, &key).unwrap());
        let gets = cost_of(&pool, || keys().for_each(|key| _ = map.get(&key).unwrap()));
        (pool.meter(), pool.wear(), gets)
    };
    let ((large, wear, warm), (small, _, cold)) = (costs(4 << 20), costs(16 << 10));
    assert_eq!(large.lines_flushed, small.lines_flushed);
    // Each line goes back once, however often it was flushed. The header's first is synced, and never flushed.
    assert_eq!(large.write_backs, wear.lines_written + 1);
    assert_eq!((warm.cache_misses, warm.lines_read), (0, cold.lines_read));
    assert!(
        (10_000..cold.lines_read).contains(&cold.cache_misses),
        "{cold:?}"
    );
    assert!((5 * large.write_backs..small.lines_flushed).contains(&small.write_backs));
    // The undo log is used again and again, and seldom leaves the cache.
    assert!(
        (1..small.log_lines_flushed / 10).contains(&small.log_write_backs),
        "{small:?}"
    );
}

#[test]
fn a_cache_model_of_an_impossible_size_is_refused() {
    let site = sites_on(EMULATED).next().unwrap();
    for bytes in [1, 1500, (1 << 30) + 1024, u64::MAX] {
        assert_fails!(
            site.options().cache_model(bytes).create(&site.path),
            InvalidInput
        );
    }
    assert!(!site.path.exists());
}
