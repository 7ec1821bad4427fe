//! A panic in the user's code, in the middle of a call, leaves a pool that works.

use std::io::{self, BufReader, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use remanent::{Key, Value};

use crate::support::*;

const UNENCODABLE: Touchy = Touchy(u64::MAX);
const UNDECODABLE: Touchy = Touchy(13);

#[derive(Debug, PartialEq)]
struct Touchy(u64);

impl Value for Touchy {
    type Owned = Self;
    const WIDTH: Option<usize> = None;

    fn type_name() -> String {
        "Touchy".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        assert_ne!(*self, UNENCODABLE);
        self.0.to_be_bytes()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let value = Self(u64::from_be_bytes(bytes.try_into().ok()?));
        assert_ne!(value, UNDECODABLE);
        Some(value)
    }
}

impl Key for Touchy {}

struct Exploding;

impl Read for Exploding {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        panic!("the user's reader");
    }
}

impl Write for Exploding {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        panic!("the user's writer");
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_panic_in_a_codec_or_callback_changes_nothing_and_blocks_nobody() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<Touchy, Touchy>(&pool, "map");
        let empty = site.map::<Touchy, Touchy>(&pool, "empty");
        let pairs = || (0..5000).map(|number| (Touchy(number), Touchy(number)));
        map.bulk_load(pairs()).unwrap();
        let before = dumped(&pool);
        let renamed = String::from_utf8_lossy(&before)
            .replace("map\tmap\t", "map\tcopy\t")
            .replace("map\tempty\t", "map\tblank\t");
        let unfinished = &renamed.as_bytes()[..renamed.len() / 2];
        let calls: [&dyn Fn(); 10] = [
            &|| drop(map.insert(&UNENCODABLE, &Touchy(1))),
            &|| drop(map.insert(&Touchy(1), &UNENCODABLE)),
            &|| drop(map.compare_and_swap(&Touchy(1), Some(&Touchy(1)), Some(&UNENCODABLE))),
            &|| drop(map.get_many([&Touchy(1), &UNDECODABLE])),
            &|| map.iter().for_each(drop),
            &|| drop(pool.batch().insert(&map, &Touchy(1), &UNENCODABLE)),
            &|| drop(empty.bulk_load(pairs().chain([(Touchy(9999), UNENCODABLE)]))),
            &|| drop(empty.bulk_load(pairs().inspect(|(key, _)| assert!(key.0 < 4000)))),
            &|| drop(pool.dump(Exploding)),
            &|| drop(pool.restore(BufReader::new(unfinished.chain(Exploding)))),
        ];
        for (number, call) in calls.into_iter().enumerate() {
            assert!(
                catch_unwind(AssertUnwindSafe(call)).is_err(),
                "call {number} did not panic"
            );
            pool.check().unwrap();
            map.insert(&Touchy(1), &Touchy(1)).unwrap();
            assert!(dumped(&pool) == before, "call {number} changed the pool");
        }
        drop((map, empty, pool));
        let pool = site.open();
        pool.check().unwrap();
        assert!(dumped(&pool) == before);
    }
}
