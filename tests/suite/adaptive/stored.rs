//! The stored forms: a pool of an earlier release, dumps, and damage.

use std::fs;

use remanent::{AsKey, Cell, Column, ColumnType, Error};

use super::*;

/// Made by [`write_fixture`]. It is never regenerated.
const FIXTURE: &[u8] = include_bytes!("../fixtures/adaptive-1.pool");

fn ways() -> [(&'static str, AdaptiveOptions); 4] {
    let hybrid = AdaptiveOptions::pam().engine(Engine::HYBRID);
    [
        ("pam", AdaptiveOptions::pam()),
        ("eam", AdaptiveOptions::eam()),
        ("am", AdaptiveOptions::am()),
        ("hybrid", hybrid),
    ]
}

fn number(key: u64) -> i64 {
    key as i64 - 20
}

fn text(key: u64) -> String {
    format!("{key:02}{}", "é".repeat(key as usize % 7))
}

fn created(rows: u64) -> impl Iterator<Item = (u64, u64)> {
    (0..rows).map(|row| (row * 7 % 40, row))
}

/// Makes an index with entries that are unmerged, merged, deleted as either, and inserted twice.
fn write_index<K: Key<Owned: AsKey<K>> + ?Sized>(
    pool: &Pool,
    name: &str,
    options: AdaptiveOptions,
    rows: u64,
    key: fn(u64) -> K::Owned,
) {
    let entries = created(rows).map(|(number, row)| (key(number), row));
    let index = pool
        .create_adaptive::<K, _>(name, options.buffer_bytes(5 << 10), entries)
        .unwrap();
    assert!(index.remove(key(14).as_key(), 2).unwrap());
    all(index.range(key(10)..key(20)));
    assert!(index.remove(key(14).as_key(), 42).unwrap());
    assert!(index.remove(key(0).as_key(), 0).unwrap());
    assert!(index.update(key(7).as_key(), key(30).as_key(), 1).unwrap());
    index.insert(key(30).as_key(), 1).unwrap();
}

fn cells() -> [(Cell, u64); 3] {
    let decimal = |text: &str| Cell::Decimal(text.parse().unwrap());
    [
        (decimal("-0.5"), 3),
        (decimal("39.02"), 2),
        (Cell::Missing, 1),
    ]
}

fn write_fixture(pool: &Pool) {
    let (column, options) = (
        Column::new("temp", ColumnType::Decimal),
        AdaptiveOptions::default(),
    );
    let mut builder = pool
        .build_adaptive_column("column", &column, options.engine(Engine::HYBRID))
        .unwrap();
    cells()
        .iter()
        .rev()
        .for_each(|(cell, row)| builder.push(cell, *row).unwrap());
    builder.finish().unwrap();
    for (name, options) in ways() {
        write_index::<i64>(
            pool,
            &format!("{name} numbers"),
            options.clone(),
            200,
            number,
        );
        write_index::<str>(pool, &format!("{name} text"), options, 120, text);
    }
}

fn expected<T>(rows: u64, key: fn(u64) -> T) -> Vec<(T, u64)> {
    let kept = created(rows).filter(|(_, row)| ![0, 1, 2, 42].contains(row));
    let mut entries: Vec<_> = kept.chain([(30, 1); 2]).collect();
    entries.sort();
    entries
        .into_iter()
        .map(|(number, row)| (key(number), row))
        .collect()
}

fn assert_whole(pool: &Pool, progress: [(u64, usize); 2]) {
    pool.check().unwrap();
    assert_eq!(pool.indexes().len(), 9);
    let column = pool.open_adaptive_column("column").unwrap();
    assert_eq!(*column.column(), Column::new("temp", ColumnType::Decimal));
    assert_same(column.rows(&[]).unwrap().map(Result::unwrap), cells());
    for (name, _) in ways() {
        let numbers = pool
            .open_adaptive::<i64>(&format!("{name} numbers"))
            .unwrap();
        let texts = pool.open_adaptive::<str>(&format!("{name} text")).unwrap();
        assert_eq!(
            [numbers.progress(), texts.progress()].map(|it| (it.merged, it.partitions)),
            progress
        );
        assert_same(all(numbers.range(..)), expected(200, number));
        assert_same(all(texts.range(..)), expected(120, text));
    }
    pool.check().unwrap();
}

const PARTLY: [(u64, usize); 2] = [(50, 2), (30, 2)];
const WHOLLY: [(u64, usize); 2] = [(198, 0), (118, 0)];

#[test]
fn the_first_format_opens_whole_and_is_still_what_is_written() {
    for medium in MEDIA {
        let (old, new) = (site(medium), site(medium));
        fs::write(&old.path, FIXTURE).unwrap();
        assert_whole(
            &old.options().read_only(true).open(&old.path).unwrap(),
            PARTLY,
        );
        write_fixture(&new.open());
        assert_eq!(dumped(&new.open()), dumped(&old.open()));
        assert_whole(&old.open(), PARTLY);
        assert_whole(&old.open(), WHOLLY);
    }
}

#[test]
fn a_dump_restores_as_a_merged_index_and_a_malformed_one_not_at_all() {
    let (source, target) = (site(EMULATED), site(EMULATED));
    fs::write(&source.path, FIXTURE).unwrap();
    let (dump, pool) = (
        String::from_utf8(dumped(&source.open())).unwrap(),
        target.open(),
    );
    assert!(dump.contains(
        "\nadaptive\tam text\tclassic,inner=dram\tstr\t\tflag\t5120\t\n\t00\t40\n\t00\t80\n"
    ));
    for (right, wrong, cause) in [
        ("\t00\t80\n", "\t00\t39\n", "sorts before"),
        ("\t00\t80\n", "\t00\t-1\n", "decimal"),
        ("\t\\xff\\xff", "\t\\xff", "column's type"),
        ("\ti64\t8\t", "\ti64\t4\t", "width is 4"),
        (
            "\tflag\t5120",
            "\tpaint\t5120",
            "does not know the invalidation",
        ),
        ("\t5120\t", "\t5\t", "expected the description"),
    ] {
        let message = pool
            .restore(dump.replacen(right, wrong, 1).as_bytes())
            .unwrap_err()
            .to_string();
        assert!(
            message.starts_with("line ") && message.contains(cause),
            "{message}"
        );
        assert_eq!(pool.indexes(), []);
        pool.check().unwrap();
    }
    pool.restore(dump.as_bytes()).unwrap();
    assert_eq!(dumped(&pool), dump.as_bytes());
    assert_whole(&pool, WHOLLY);
}

#[test]
fn a_large_index_is_restored_in_steps() {
    let (source, target) = (site(EMULATED), site(EMULATED));
    let (source, target) = (source.open(), target.open());
    let mut entries: Vec<_> = (0..3000).map(|row| (key_of(row) / 100, row % 3)).collect();
    source
        .create_adaptive::<u64, _>(
            "index",
            AdaptiveOptions::default().buffer_bytes(2048),
            entries.clone(),
        )
        .unwrap();
    target.restore(&dumped(&source)[..]).unwrap();
    target.check().unwrap();
    entries.sort();
    assert_same(
        all(target.open_adaptive::<u64>("index").unwrap().range(..)),
        entries,
    );
}

#[test]
fn a_flipped_bit_is_reported_or_changes_no_answer() {
    let (site, seed) = (site(EMULATED), Seed::get());
    fs::write(&site.path, FIXTURE).unwrap();
    let (right, mut rng, mut reported) = (dumped(&site.open()), seed.rng(), 0);
    let used: Vec<_> = (16 << 10..FIXTURE.len())
        .filter(|&at| FIXTURE[at] != 0)
        .collect();
    for _ in 0..400 {
        let mut image = FIXTURE.to_vec();
        image[used[rng.usize(..used.len())]] ^= 1 << rng.u8(..8);
        fs::write(&site.path, image).unwrap();
        let outcome = site.options().open(&site.path).and_then(|pool| {
            let (checked, mut dump) = (pool.check(), Vec::new());
            let read = ways().iter().try_for_each(|(name, _)| {
                pool.open_adaptive::<i64>(&format!("{name} numbers"))?
                    .finish_merge()?;
                pool.open_adaptive::<str>(&format!("{name} text"))?
                    .finish_merge()
            });
            match read.and_then(|()| pool.dump(&mut dump)) {
                Ok(()) => assert!(dump == right),
                Err(error) => assert!(checked.is_err(), "the check missed {error}"),
            }
            checked
        });
        match outcome {
            Ok(()) => {}
            Err(Error::Corrupt { .. }) => reported += 1,
            Err(other) => panic!("{other}"),
        }
    }
    assert!(reported > 350, "{reported}");
}

#[test]
fn the_merging_and_a_partitioned_tree_are_stored_where_earlier_releases_refuse_them() {
    let fields = [
        "journal,entries",
        "bitmap,entries",
        "delete,entries",
        "delete",
    ];
    for (options, field) in other_methods().into_iter().zip(fields) {
        let (source, target) = (site(EMULATED), site(Medium::File));
        write_index::<str>(&source.open(), "index", options, 120, text);
        let (dump, pool) = (dumped(&source.open()), target.open());
        assert!(
            str::from_utf8(&dump)
                .unwrap()
                .contains(&format!("\t{field}\t5120\t"))
        );
        pool.restore(&dump[..]).unwrap();
        pool.check().unwrap();
        assert_eq!(dumped(&pool), dump);
        let index = pool.open_adaptive::<str>("index").unwrap();
        assert_same(all(index.range(..)), expected(120, text));
    }
}

/// Made by [`write_other_fixture`]. It is never regenerated.
const OTHER_FIXTURE: &[u8] = include_bytes!("../fixtures/schemes-1.pool");

/// An index of each of the other methods, and a map whose log has an insert, an update and a remove.
fn write_other_fixture(pool: &Pool) {
    for (number, options) in other_methods().into_iter().enumerate() {
        write_index::<str>(pool, &number.to_string(), options, 120, text);
    }
    let engine = "bp,split=forecast,buffered=all,buffer=4".parse().unwrap();
    let map = pool.map_with::<str, u64>("map", engine).unwrap();
    (0..5).for_each(|key| map.insert(&text(key), &key).unwrap());
    map.insert(&text(1), &10).unwrap();
    assert!(map.remove(&text(2)).unwrap());
}

#[test]
fn the_first_format_of_the_other_methods_and_of_buffered_changes_opens_whole() {
    let (old, new) = (site(EMULATED), site(EMULATED));
    fs::write(&old.path, OTHER_FIXTURE).unwrap();
    write_other_fixture(&new.open());
    let pool = old.open();
    pool.check().unwrap();
    assert_eq!(dumped(&pool), dumped(&new.open()));
    let left = [(0, 0), (1, 10), (3, 3), (4, 4)].map(|(key, value)| (text(key), value));
    assert_eq!(entries(&pool.map::<str, u64>("map").unwrap()), left);
    for number in 0..other_methods().len() {
        let index = pool.open_adaptive::<str>(&number.to_string()).unwrap();
        assert_eq!(
            (index.progress().merged, index.progress().partitions),
            PARTLY[1]
        );
        assert_same(all(index.range(..)), expected(120, text));
    }
    pool.check().unwrap();
}
