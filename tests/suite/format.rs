//! Pools written by earlier releases. A fixture is never regenerated: a new format gets a new one.

use remanent::{Engine, Pool};
use std::collections::BTreeMap;

use crate::support::*;

/// Left by a crash on the `File` medium, with its last writes in the journal alone.
const VERSION_1: &[u8] = include_bytes!("fixtures/version-1.pool");

fn key(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// What each map of a fixture was given: 300 inserts in scattered order, then these changes.
fn numbers() -> impl Iterator<Item = (u64, u64)> {
    let kept = (0..300).filter(|number| number % 50 != 7);
    kept.map(|number| {
        (
            key(number),
            if number % 50 == 9 {
                number + 1000
            } else {
                number
            },
        )
    })
}

fn assert_whole(pool: &Pool) {
    pool.check().unwrap();
    assert_eq!(pool.indexes().len(), 6);
    for engine in [Engine::HYBRID, Engine::VLAB] {
        let name = |layout| format!("{engine} {layout}");
        let words = pool
            .map_with::<i64, u32>(&name("words"), engine.clone())
            .unwrap();
        let expected: BTreeMap<_, _> = numbers()
            .map(|(key, value)| (key as i64, value as u32))
            .collect();
        assert!(
            expected
                .iter()
                .all(|(key, value)| words.get(key).unwrap() == Some(*value))
        );
        assert_same(entries(&words), expected);

        let narrow = pool
            .map_with::<u64, (u128, u32)>(&name("narrow"), engine.clone())
            .unwrap();
        let expected: BTreeMap<_, _> = numbers()
            .map(|(key, value)| (key, (value.into(), 5)))
            .collect();
        assert_same(entries(&narrow), expected);

        let wide = pool
            .map_with::<str, [u8]>(&name("wide"), engine.clone())
            .unwrap();
        let entry = |(key, value): (u64, u64)| {
            (
                format!("same start {key:x}"),
                vec![value as u8; value as usize % 9],
            )
        };
        let expected: BTreeMap<_, _> = numbers().map(entry).collect();
        assert!(
            expected
                .iter()
                .all(|(key, value)| wide.get(key).unwrap().as_ref() == Some(value))
        );
        assert_same(entries(&wide), expected);
    }
}

#[test]
fn a_pool_of_version_1_opens_whole() {
    for site in sites().filter(|site| site.engine == Engine::default()) {
        site.assert_recovers(VERSION_1, assert_whole);
    }
}
