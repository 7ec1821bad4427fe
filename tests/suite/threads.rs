//! Scans and iterators beside writers, and many writers at once.

use std::thread;

use remanent::{Batch, Error, Iter, Key, Map, Pool, Result};

use crate::support::*;

#[test]
fn handles_can_be_cloned_and_shared_between_threads() {
    fn shared<T: Clone + Send + Sync + 'static>(handle: &T) -> T {
        handle.clone()
    }
    fn sendable<T: Send + 'static>() {}
    sendable::<(Iter<str, [u8]>, Batch, Error)>();
    for site in sites() {
        let pool = site.open();
        let map = site.map::<str, [u8]>(&pool, "map");
        let (other_pool, other_map) = (shared(&pool), shared(&map));
        let writer =
            thread::spawn(move || other_map.insert("key", b"value").and(other_pool.check()));
        writer.join().unwrap().unwrap();
        assert_eq!(map.get("key").unwrap().unwrap(), b"value");
    }
}

fn scans_see_each_fixed_key_once<K: Key + ?Sized>(stride: u64, key: fn(u64) -> Box<K>) {
    const KEYS: u64 = 4000;
    for site in sites() {
        let pool = site.open();
        let map = site.map::<K, u64>(&pool, "map");
        let fixed = || (0..KEYS).step_by(stride as usize);
        fixed().for_each(|number| map.insert(&key(number), &number).unwrap());
        let churn = |thread: u64, round: u64| {
            let number = (round + thread * 300) % KEYS;
            if number.is_multiple_of(stride) || (round / KEYS + thread).is_multiple_of(2) {
                map.insert(&key(number), &number).unwrap();
            } else {
                map.remove(&key(number)).unwrap();
            }
        };
        beside(3, churn, || {
            for round in 0..150 {
                let (mut scan, mut front, mut back) = (map.iter(), Vec::new(), Vec::new());
                for step in 0.. {
                    let backwards = [false, true, step % 2 == 0][round % 3];
                    let Some(entry) = (if backwards {
                        scan.next_back()
                    } else {
                        scan.next()
                    }) else {
                        break;
                    };
                    if backwards { &mut back } else { &mut front }.push(entry.unwrap().1);
                }
                front.extend(back.iter().rev());
                assert!(
                    front.is_sorted_by(|a, b| a < b),
                    "scan {round} is out of order"
                );
                assert_same(
                    front.into_iter().filter(|number| number % stride == 0),
                    fixed(),
                );
            }
        });
        pool.check().unwrap();
    }
}

#[test]
fn scans_see_each_even_key_once_while_odd_keys_come_and_go() {
    scans_see_each_fixed_key_once::<u64>(2, Box::new);
    scans_see_each_fixed_key_once::<str>(2, |number| text_key(number).into());
}

#[test]
fn scans_see_each_fixed_key_once_while_whole_leaves_come_and_go() {
    scans_see_each_fixed_key_once::<u64>(400, Box::new);
    scans_see_each_fixed_key_once::<str>(400, |number| text_key(number).into());
}

#[test]
fn what_32_threads_wrote_is_there_under_any_options() {
    const EACH: u64 = 150;
    for site in sites() {
        let pool = site.durable().create(&site.path).unwrap();
        thread::scope(|scope| {
            for thread in 0..32 {
                let (site, pool) = (&site, &pool);
                scope.spawn(move || {
                    let map = site.map::<str, u64>(pool, "map");
                    for number in (0..EACH).map(|index| index * 32 + thread) {
                        map.insert(&text_key(number), &number).unwrap();
                    }
                });
            }
        });
        site.crash(pool);
        for options in [
            site.durable().read_only(true),
            site.durable().medium(site.other_medium()),
            site.options().strict(true).meter(true),
            Pool::options().max_size(remanent::MIN_POOL_BYTES),
        ] {
            let pool = options.open(&site.path).unwrap();
            pool.check().unwrap();
            let map: Map<str, u64> = pool.open_map("map").unwrap();
            assert_same(
                entries(&map),
                (0..32 * EACH).map(|number| (text_key(number), number)),
            );
        }
    }
}

#[test]
fn iterators_in_other_threads_outlive_several_growths() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<str, u64>(&pool, "map");
        let ballast = site.map::<u64, [u8]>(&pool, "ballast");
        let entry = |number| (text_key(number), number);
        map.bulk_load((0..1000).map(entry)).unwrap();
        let (mut forwards, mut backwards) = (map.iter(), map.iter().rev());
        for round in 0..5 {
            let size = pool.info().size_bytes;
            thread::scope(|scope| {
                let part = round * 200..round * 200 + 200;
                let mirrored = part.clone().map(|number| entry(999 - number));
                scope.spawn(|| {
                    assert_same(
                        forwards.by_ref().take(200).map(Result::unwrap),
                        part.map(entry),
                    )
                });
                scope.spawn(|| {
                    assert_same(backwards.by_ref().take(200).map(Result::unwrap), mirrored)
                });
                ballast.insert(&round, &vec![1; size as usize]).unwrap();
            });
            assert!(pool.info().size_bytes > size);
        }
        assert!(forwards.next().is_none() && backwards.next().is_none());
    }
}

#[test]
fn an_open_iterator_blocks_no_writer_on_its_own_thread() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, str>(&pool, "map");
        map.bulk_load((0..3000).map(|key| (key, "value"))).unwrap();
        let removed = map
            .iter()
            .map(|entry| entry.unwrap().0)
            .filter(|key| map.remove(key).unwrap());
        assert_same(removed, 0..3000);
        assert!(map.is_empty());
    }
}

#[test]
fn integer_keys_stay_findable_while_their_distribution_shifts_beside_readers() {
    const FIXED: u64 = 20_000;
    const WAVE: u64 = 5000;
    let site = Site::in_memory(remanent::Engine::HYBRID, EMULATED);
    let pool = site.open();
    let map = site.map::<u64, u64>(&pool, "map");
    let fixed = |number| scatter(number) << 2;
    (0..FIXED).for_each(|number| map.insert(&fixed(number), &number).unwrap());
    let read = |thread, round: u64| {
        let number = scatter(round + thread) % FIXED;
        assert_eq!(map.get(&fixed(number)).unwrap(), Some(number));
        assert_eq!(map.get(&(fixed(number) | 2)).unwrap(), None);
    };
    let write = |thread: u64| {
        for wave in 0..30 {
            // From a dense cluster to the whole range.
            let key = |number: u64| {
                (scatter(wave).wrapping_add(number << (wave * 5 % 50)) << 2) | (2 * thread + 1)
            };
            (0..WAVE).for_each(|number| map.insert(&key(number * 77 % WAVE), &number).unwrap());
            let keys = Vec::from_iter((0..WAVE).map(key));
            assert!(map.get_many(&keys).unwrap().iter().all(Option::is_some));
            keys.iter()
                .for_each(|key| assert!(map.remove(key).unwrap()));
        }
    };
    beside(2, read, || {
        thread::scope(|scope| [0, 1].map(|thread| _ = scope.spawn(move || write(thread))))
    });
    assert_eq!(map.len(), FIXED);
    pool.check().unwrap();
}
