//! A map that is used as a queue costs the same at any length.

use remanent::Engine;

use crate::support::*;

/// The lines read for each turn of a queue of `len` entries, which is emptied at one end.
fn lines_per_turn(engine: &Engine, len: u64, from_front: bool) -> u64 {
    let site = Site::new(engine.clone(), EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map::<u64, u64>(&pool, "queue");
    let key = |number: u64| if from_front { number } else { !number };
    let mut entries: Vec<_> = (0..len).map(|number| (key(number), number)).collect();
    entries.sort_unstable();
    map.bulk_load(entries).unwrap();
    let turns = (len / 8).max(2000);
    let cost = cost_of(&pool, || {
        for number in 0..turns {
            map.insert(&key(len + number), &(len + number)).unwrap();
            let oldest = if from_front { map.first() } else { map.last() };
            assert_eq!(oldest.unwrap(), Some((key(number), number)));
            assert!(map.remove(&key(number)).unwrap());
        }
    });
    pool.check().unwrap();
    cost.lines_read / turns
}

#[test]
fn a_long_queue_reads_little_more_than_a_short_one() {
    for engine in Engine::all() {
        for from_front in [true, false] {
            let [short, long] = [5000, 60_000].map(|len| lines_per_turn(&engine, len, from_front));
            println!("{short} and {long} lines");
            // A tree may have grown by a level.
            assert!(long <= short * 3 / 2);
        }
    }
}

/// Runs of empty buckets grow, join and are broken up again, and are found anew by an open.
#[test]
fn scans_pass_over_emptied_ranges_and_find_what_is_put_back() {
    let (seed, site) = (Seed::get(), Site::new(Engine::VLAB, EMULATED));
    let (mut rng, mut model) = (seed.rng(), std::collections::BTreeSet::from_iter(0..40_000));
    let rows = model.iter().map(|&key| (key, ()));
    (site.map::<u64, ()>(&site.open(), "map").bulk_load(rows)).unwrap();
    for _ in 0..6 {
        let pool = site.open();
        let map = site.map::<u64, ()>(&pool, "map");
        for _ in 0..6 {
            let start = [0, 20_000, 37_500][rng.usize(..3)] + rng.u64(..2000);
            for key in start..start + 900 {
                assert_eq!(map.remove(&key).unwrap(), model.remove(&key));
            }
            let key = start + rng.u64(..900);
            map.insert(&key, &()).unwrap();
            model.insert(key);
            let key_of = |row: remanent::Result<(u64, ())>| row.unwrap().0;
            assert_same(map.iter().map(key_of), model.iter().copied());
            assert_same(map.iter().rev().map(key_of), model.iter().rev().copied());
        }
        pool.check().unwrap();
    }
}
