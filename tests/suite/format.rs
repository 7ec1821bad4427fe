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

/// Closed, with a summary that has blocks for two directories, the free space and an Elf's deleted rows.
const WITH_SUMMARY: &[u8] = include_bytes!("fixtures/summary-1.pool");

#[test]
fn a_pool_with_a_summary_opens_whole_and_without_a_scan() {
    for site in sites().filter(|site| site.engine == Engine::default()) {
        std::fs::write(&site.path, WITH_SUMMARY).unwrap();
        let pool = site.options().meter(true).open(&site.path).unwrap();
        let counts = Vec::from_iter(pool.indexes().iter().map(|index| index.entries));
        assert!(counts == [2_000, 1_200, 1, 99] && pool.meter().lines_read < 100);
        pool.check().unwrap();
        assert_same(
            entries(&pool.map::<u64, u64>("ids").unwrap()),
            (0..2_000).map(|key| (key, !key)),
        );
        let names = (1..2_400).step_by(2).map(|key| (format!("{key:04}"), key));
        assert_same(entries(&pool.map::<str, u32>("names").unwrap()), names);
    }
}
