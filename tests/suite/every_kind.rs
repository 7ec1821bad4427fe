//! One checked-in pool of format version 1 with every kind of index. It is never regenerated.

use std::collections::BTreeMap;
use std::fs;

use remanent::{AdaptiveOptions, Cache, Cell, Column, ColumnType, Engine, Pool};

use crate::support::*;

/// Made by [`write`] under emulation, and copied while it was open.
const POOL: &[u8] = include_bytes!("fixtures/every-kind-1.pool");
const ROWS: u64 = 90;

/// Small nodes and buffers give even a few entries inner levels, overflow leaves and merges.
fn engines() -> impl Iterator<Item = Engine> {
    let trees = "classic unsorted bitmap wb sub-balanced overflow ub sb".split(' ');
    let buffered = "bb bp bp-minus".split(' ');
    let texts = (["hybrid", "vlab"].map(String::from).into_iter())
        .chain(trees.map(|preset| format!("{preset},node=128")))
        .chain(buffered.map(|preset| format!("{preset},node=192,buffer=32")))
        .chain(["wb,node=1024".into(), "sb".into(), "classic".into()]);
    texts.map(|text| text.parse().unwrap())
}

fn methods() -> [(&'static str, AdaptiveOptions); 3] {
    [
        ("pam", AdaptiveOptions::pam()),
        ("eam", AdaptiveOptions::eam()),
        ("am", AdaptiveOptions::am()),
    ]
}

fn number(row: u64) -> u64 {
    row * 37 % 101
}

fn name(row: u64) -> String {
    format!("same start {}", number(row))
}

fn is_kept(row: &u64) -> bool {
    row % 7 != 3
}

fn cells(row: u64) -> Vec<Cell> {
    vec![(row as i64 % 4).into(), name(row).into()]
}

/// Gives each index rows 1 to [`ROWS`], and removes some.
fn write(pool: &Pool) {
    let removed = || (1..=ROWS).filter(|row| !is_kept(row));
    for engine in engines() {
        let words = pool
            .map_with::<u64, u64>(&format!("{engine} words"), engine.clone())
            .unwrap();
        let names = pool
            .map_with::<str, u64>(&format!("{engine} names"), engine)
            .unwrap();
        for row in 1..=ROWS {
            words.insert(&number(row), &row).unwrap();
            names.insert(&name(row), &row).unwrap();
        }
        for row in removed() {
            assert!(words.remove(&number(row)).unwrap() && names.remove(&name(row)).unwrap());
        }
    }

    let columns = [
        Column::new("group", ColumnType::Integer),
        Column::new("name", ColumnType::Text),
    ];
    let mut builder = pool.build_elf("elf", &columns).unwrap();
    let mut ids = Vec::from_iter((1..=80).map(|row| builder.push(&cells(row)).unwrap()));
    let elf = builder.finish().unwrap();
    ids.extend(elf.append((81..=ROWS).map(cells)).unwrap());
    removed().for_each(|row| assert!(elf.delete(ids[row as usize - 1]).unwrap()));

    for (method, options) in methods() {
        let entries = (1..=80).map(|row| (number(row) / 3, row));
        let index = pool
            .create_adaptive::<u64, _>(method, options.buffer_bytes(1024), entries)
            .unwrap();
        assert!(index.range(10..20).count() > 10);
        (81..=ROWS).for_each(|row| index.insert(&(number(row) / 3), row).unwrap());
        removed().for_each(|row| assert!(index.remove(&(number(row) / 3), row).unwrap()));
    }
}

fn assert_whole(pool: &Pool) {
    pool.check().unwrap();
    assert_eq!(pool.indexes().len(), 2 * engines().count() + 4);
    let rows = || (1..=ROWS).filter(is_kept);
    for engine in engines() {
        let words = pool
            .open_map::<u64, u64>(&format!("{engine} words"))
            .unwrap();
        let names = pool
            .open_map::<str, u64>(&format!("{engine} names"))
            .unwrap();
        assert_same(
            entries(&words),
            BTreeMap::from_iter(rows().map(|row| (number(row), row))),
        );
        assert_same(
            entries(&names),
            BTreeMap::from_iter(rows().map(|row| (name(row), row))),
        );
        for row in rows() {
            assert_eq!(words.get(&number(row)).unwrap(), Some(row));
            assert_eq!(names.get(&name(row)).unwrap(), Some(row));
        }
    }

    let table = pool
        .open_elf("elf", Cache::None)
        .unwrap()
        .rows(&[])
        .unwrap();
    let table = table.map(|row| row.map(|(id, cells)| (id.get(), cells)).unwrap());
    assert_same(
        BTreeMap::from_iter(table),
        rows().map(|row| (row, cells(row))),
    );

    let mut expected = Vec::from_iter(rows().map(|row| (number(row) / 3, row)));
    expected.sort_unstable();
    for (method, _) in methods() {
        let index = pool.open_adaptive::<u64>(method).unwrap();
        assert_same(index.range(..).map(Result::unwrap), expected.clone());
    }
}

#[test]
fn a_pool_with_every_kind_of_index_opens_whole() {
    for medium in MEDIA {
        let site = Site::new(Engine::default(), medium);
        site.assert_recovers(POOL, assert_whole);
    }
}

#[test]
fn the_same_calls_still_give_the_same_content() {
    let [old, new] = [(); 2].map(|()| Site::new(Engine::default(), EMULATED));
    let pool = new.open();
    write(&pool);
    fs::write(&old.path, POOL).unwrap();
    assert!(dumped(&pool) == dumped(&old.open()));
}
