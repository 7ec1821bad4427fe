//! The built-in key and value types: their order, their bytes, and their twins at run time.

mod compatibility;
mod random;
#[cfg(feature = "serde")]
mod serialized;
mod text;
mod untyped;

use remanent::types::Type;
use remanent::{Key, Value};

use crate::support::{EMULATED, Seed, Site, cost_of, entries, sites_on};
use random::Random;

fn bytes<T: Value + ?Sized>(value: &T) -> Vec<u8> {
    value.encode().as_ref().to_vec()
}

/// Calls a generic function for a spread of key types.
macro_rules! for_each_type {
    ($check:ident $arguments:tt) => {
        for_each_type!($check $arguments:
            u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, bool, char, f32, f64,
            [u8; 0], [u8; 3], String, Vec<u8>,
            Option<u32>, Option<String>, Option<Option<bool>>, Option<(Vec<u8>, u8)>,
            (String,), (u8, String), (String, i32, String), (Vec<u8>, Vec<u8>, u8),
            (char, f32, [u8; 2]), (Option<String>, Option<i8>, bool),
            ((Vec<u8>, i16), (u8, Vec<u8>), ((String, String), f64))
        )
    };
    ($check:ident $arguments:tt: $($type:ty),*) => {{ $($check::<$type> $arguments;)* }};
}

fn samples<T: Random>(seed: &Seed, count: usize) -> Vec<T> {
    let mut rng = seed.rng();
    (0..count).map(|_| T::random(&mut rng)).collect()
}

#[test]
fn encodings_sort_as_rust_does_and_decode_to_the_same() {
    fn check<T: Random>(seed: &Seed) {
        let values = samples::<T>(seed, 200);
        let encoded: Vec<_> = values.iter().map(bytes).collect();
        for (value, its_bytes) in values.iter().zip(&encoded) {
            assert!(
                T::decode(its_bytes).unwrap().order(value).is_eq(),
                "{value:?}"
            );
            assert!(
                T::WIDTH.is_none_or(|width| width == its_bytes.len()),
                "{value:?}"
            );
            for (other, others_bytes) in values.iter().zip(&encoded) {
                assert_eq!(
                    its_bytes.cmp(others_bytes),
                    value.order(other),
                    "{value:?}, {other:?}"
                );
            }
        }
    }
    let seed = Seed::get();
    for_each_type!(check(&seed));
}

#[test]
fn a_run_time_type_reads_and_writes_the_same_bytes_through_text() {
    fn check<T: Random>(seed: &Seed) {
        let dynamic = Type::from_name(&T::type_name()).unwrap();
        for value in samples::<T>(seed, 300) {
            let datum = dynamic.decode(&bytes(&value)).unwrap();
            // A NaN is not equal to itself.
            assert_eq!(format!("{datum:?}"), format!("{:?}", value.datum()));
            let text = datum.to_string();
            let parsed = dynamic.parse(&text).unwrap_or_else(|| panic!("{text:?}"));
            assert_eq!(dynamic.encode(&parsed), Some(bytes(&value)), "{text:?}");
        }
    }
    let seed = Seed::get();
    for_each_type!(check(&seed));
}

#[test]
fn damaged_bytes_are_refused_or_are_the_encoding_of_another_value() {
    fn check<T: Random>(seed: &Seed) {
        let (dynamic, mut rng) = (Type::from_name(&T::type_name()).unwrap(), seed.rng());
        for value in samples::<T>(seed, 500) {
            let mut damaged = bytes(&value);
            let at = rng.usize(..=damaged.len());
            let end = rng.usize(at..=damaged.len().min(at + 1));
            damaged.splice(
                at..end,
                rng.choice([None, Some(0), Some(1), Some(3), Some(255)])
                    .unwrap(),
            );
            let typed = T::decode(&damaged).as_ref().map(bytes);
            assert!(
                typed.as_ref().is_none_or(|again| *again == damaged),
                "{damaged:?}"
            );
            let again = dynamic
                .decode(&damaged)
                .map(|datum| dynamic.encode(&datum).unwrap());
            assert_eq!(again, typed, "{damaged:?}");
        }
    }
    let seed = Seed::get();
    for_each_type!(check(&seed));
}

#[test]
fn maps_keep_every_type_in_order_across_a_reopening() {
    fn check<T: Random>(seed: &Seed, site: &Site) {
        let (mut values, name) = (samples::<T>(seed, 150), T::type_name());
        let map = site.map::<T, T>(&site.open(), &name);
        values.iter().for_each(|it| map.insert(it, it).unwrap());
        drop(map);
        values.sort_by(T::order);
        values.dedup_by(|a, b| a.order(b).is_eq());
        let map = site.map::<T, T>(&site.open(), &name);
        let expected: Vec<_> = values.iter().map(|it| (it, it)).collect();
        assert_eq!(format!("{:?}", entries(&map)), format!("{expected:?}"));
        let middle = values.len() / 2;
        assert_eq!(map.range(..&values[middle]).count(), middle, "{name}");
        assert!(
            map.get(&values[middle])
                .unwrap()
                .unwrap()
                .order(&values[middle])
                .is_eq()
        );
    }
    let seed = Seed::get();
    for site in sites_on(EMULATED) {
        for_each_type!(check(&seed, &site):
            bool, i8, f64, [u8; 0], [u8; 3], Option<u32>, Vec<u8>, (String, i32, String));
    }
}

#[test]
fn the_names_and_bytes_are_those_of_the_format() {
    #[track_caller]
    fn pinned<T: Value>(value: T, name: &str, encoded: &[u8]) {
        assert_eq!(
            (T::type_name(), bytes(&value)),
            (name.into(), encoded.into())
        );
    }
    pinned(258_u32, "u32", b"\0\0\x01\x02");
    pinned(-2_i64, "i64", b"\x7f\xff\xff\xff\xff\xff\xff\xfe");
    pinned((1_u32,), "(u32)", b"\0\0\0\x01");
    pinned(
        (1_u32, (2_u32, 3_u32)),
        "(u32, (u32, u32))",
        b"\0\0\0\x01\0\0\0\x02\0\0\0\x03",
    );
    pinned((), "()", b"");
    pinned(-128_i8, "i8", b"\0");
    pinned(true, "bool", b"\x01");
    pinned('\u{e9}', "char", b"\0\0\0\xe9");
    pinned(1.0_f32, "f32", b"\xbf\x80\0\0");
    pinned(-2.0_f64, "f64", b"\x3f\xff\xff\xff\xff\xff\xff\xff");
    pinned([0_u8, 1], "[u8; 2]", b"\0\x01");
    pinned(String::from("a\0"), "str", b"a\0");
    pinned(vec![0_u8, 1], "[u8]", b"\0\x01");
    pinned(None::<u16>, "Option<u16>", b"\0\0\0");
    pinned(Some(7_u16), "Option<u16>", b"\x01\0\x07");
    pinned(None::<String>, "Option<str>", b"\0");
    pinned(Some(String::new()), "Option<str>", b"\x01");
    let row = (String::from("a\0\x01"), 1_i16, String::from("b\0"));
    pinned(row, "(str, i16, str)", b"a\x01\x01\x01\x02\0\x80\x01b\0");
    pinned(
        ((0_u8, vec![9_u8]), 7_u8),
        "((u8, [u8]), u8)",
        b"\x01\x01\x09\0\x07",
    );
}

#[test]
fn keys_and_values_of_up_to_eight_bytes_are_written_in_one_line() {
    fn cost<T: Key<Owned = T>>(value: T) -> (u64, u64) {
        let site = Site::new(Default::default(), EMULATED);
        let pool = site.durable().meter(true).create(&site.path).unwrap();
        let map = site.map::<T, T>(&pool, "map");
        map.insert(&value, &value).unwrap();
        map.remove(&value).unwrap();
        let cost = cost_of(&pool, || map.insert(&value, &value).unwrap());
        (cost.lines_flushed, cost.fences)
    }
    assert_eq!(cost(true), (1, 1));
    assert_eq!(cost(-1.5_f64), (1, 1));
    assert_eq!(cost([7_u8; 8]), (1, 1));
    assert_eq!(cost(Some(7_i32)), (1, 1));
    assert_eq!(cost(('a', None::<u16>, -1_i8)), (1, 1));
    assert!(cost([7_u8; 9]).0 > 1);
}
