//! The user's iterators, readers and writers may call into the pool that is calling them.

use std::io::{self, BufReader, Read, Write};

use remanent::Result;

use crate::support::*;

/// A stream that runs `call` before each read or write.
struct Calling<S, F> {
    stream: S,
    call: F,
}

impl<S: Read, F: FnMut()> Read for Calling<S, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.call)();
        self.stream.read(buffer)
    }
}

impl<S: Write, F: FnMut()> Write for Calling<S, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.call)();
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

#[test]
fn a_bulk_load_can_drain_another_map_of_its_pool() {
    for site in sites() {
        let pool = site.open();
        let [from, to] = ["from", "to"].map(|name| site.map::<u64, u64>(&pool, name));
        from.bulk_load((0..5000).map(|key| (key, key))).unwrap();
        let drained = from
            .iter()
            .map(Result::unwrap)
            .inspect(|(key, _)| assert!(from.remove(key).unwrap()));
        assert_eq!((to.bulk_load(drained).unwrap(), from.len()), (5000, 0));
        pool.check().unwrap();
    }
}

#[test]
fn a_bulk_load_is_refused_if_its_map_is_written_or_dropped_meanwhile() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        let load = |midway: &dyn Fn()| {
            let keys = (0..5000).inspect(|&key| {
                if key == 2500 {
                    midway()
                }
            });
            map.bulk_load(keys.map(|key| (key, key)))
        };
        assert_fails!(load(&|| map.insert(&7, &0).unwrap()), InvalidInput);
        assert_eq!(entries(&map), [(7, 0)]);
        map.clear().unwrap();
        assert_fails!(load(&|| assert!(pool.drop_index("map").unwrap())), NotFound);
        pool.check().unwrap();
    }
}

#[test]
fn the_streams_of_a_dump_and_a_restore_can_write_to_the_pool() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        map.bulk_load((0..5000).map(|key| (key, key))).unwrap();
        let mut text = Vec::new();
        let call = || map.insert(&0, &0).unwrap();
        pool.dump(Calling {
            stream: &mut text,
            call,
        })
        .unwrap();
        pool.drop_index("map").unwrap();

        let call = || {
            site.map::<u64, u64>(&pool, "progress")
                .insert(&0, &0)
                .unwrap()
        };
        pool.restore(BufReader::new(Calling {
            stream: &text[..],
            call,
        }))
        .unwrap();
        assert_same(
            entries(&site.map::<u64, u64>(&pool, "map")),
            (0..5000).map(|key| (key, key)),
        );
        pool.check().unwrap();
    }
}

#[test]
fn a_bulk_load_can_check_and_back_up_its_pool() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        let keys = (0..5000).inspect(|&key| {
            if key == 2500 {
                pool.backup(site.beside("copy")).unwrap();
                pool.check().unwrap();
            }
        });
        assert_eq!(map.bulk_load(keys.map(|key| (key, key))).unwrap(), 5000);
    }
}
