//! Trees whose checksums are right and whose content is not.

use fastrand::Rng;

use super::ElfIndex;
use super::line::{self, Array};
use super::tree::shape::{TreeLayout, entry};
use crate::offset::{LINE_BYTES, LINE_WORDS, Line};
use crate::{Cache, Column, ColumnType, Error, Latency, Medium, Pool, Result};

#[test]
fn a_forged_line_causes_no_panic_or_hang() {
    let (rng, directory) = (&mut Rng::with_seed(1), tempfile::tempdir().unwrap());
    let options = Pool::options().medium(Medium::Emulated(Latency::NONE));
    let pool = options.create(directory.path().join("pool")).unwrap();
    let types = [
        ColumnType::Integer,
        ColumnType::Decimal,
        ColumnType::Integer,
    ];
    let columns = ["a", "b", "c"]
        .into_iter()
        .zip(types)
        .map(|(name, it)| Column::new(name, it));
    let mut builder = pool.build_elf("t", &columns.collect::<Vec<_>>()).unwrap();
    for _ in 0..100 {
        builder
            .push(&[rng.i64(0..4), rng.i64(0..6), rng.i64(0..9) * 2].map(Into::into))
            .unwrap();
    }
    builder.finish().unwrap();
    let index = pool.registry.open::<ElfIndex>("t", &"").unwrap();
    let (memory, tree) = (&pool.registry.heap.memory, index.state.read().tree.clone());
    let conditions = ["a>0", "b<4", "c>=6"].map(|it| it.parse().unwrap());

    let mut noticed = 0;
    for round in 0..4000 {
        let at = tree.lines_at() + rng.u64(..tree.layout.end.0) * LINE_BYTES;
        let span = memory.span(at, LINE_WORDS).unwrap();
        let store = |line: Line| (0..LINE_WORDS).for_each(|word| span.store(word, line[word]));
        let sound: Line = span.load();
        let mut forged = sound;
        forged[rng.usize(..LINE_WORDS)] ^= if rng.bool() {
            1 << rng.u8(..64)
        } else {
            rng.u64(..)
        };
        forged[LINE_WORDS - 1] &= u64::from(u32::MAX);
        line::seal(at, &mut forged);
        store(forged);
        let ask = || -> Result<()> {
            let elf = pool.open_elf(
                "t",
                [Cache::None, Cache::Probability { bytes: 900 }][round % 2],
            )?;
            let conditions = &conditions[round % 3..];
            assert!(elf.count(conditions)? <= 100);
            assert!(elf.query(conditions)?.collect::<Result<Vec<_>>>()?.len() <= 100);
            elf.rows(&[])?.try_for_each(|row| row.map(drop))?;
            index.read(&tree, |reader| {
                reader
                    .position_of(super::RowId(round as u32 % 101), 100)
                    .map(drop)
            })
        };
        let (asked, checked) = (ask(), pool.check());
        assert!(
            matches!(
                (&asked, &checked),
                (Ok(()), Ok(())) | (_, Err(Error::Corrupt { .. }))
            ),
            "{asked:?} {checked:?}"
        );
        noticed += u32::from(checked.is_err());
        store(sound);
    }
    assert!(noticed > 2000, "{noticed}");
}

/// An index of 20 rows and one appended, with `bits` set in a field of an array's first record.
fn forged(array: fn(&TreeLayout) -> &Array, field: usize, bits: u64) -> (tempfile::TempDir, Pool) {
    let directory = tempfile::tempdir().unwrap();
    let options = Pool::options().medium(Medium::Emulated(Latency::NONE));
    let pool = options.create(directory.path().join("pool")).unwrap();
    let columns = ["a", "b"].map(|name| Column::new(name, ColumnType::Integer));
    let mut builder = pool.build_elf("t", &columns).unwrap();
    for (a, rows) in [(0, 5), (10, 14), (20, 1)] {
        (0..rows).for_each(|b| assert!(builder.push(&[a.into(), b.into()]).is_ok()));
    }
    let elf = builder.finish().unwrap();
    elf.append([[1.into(), 1.into()]]).unwrap();

    let index = pool.registry.open::<ElfIndex>("t", &"").unwrap();
    let tree = index.state.read().tree.clone();
    let array = array(&tree.layout);
    let at = tree.lines_at() + array.first.0 * LINE_BYTES;
    let span = pool.registry.heap.memory.span(at, LINE_WORDS).unwrap();
    let mut content: Line = span.load();
    array.fields[field].put(&mut content, 0, bits);
    content[LINE_WORDS - 1] &= u64::from(u32::MAX);
    line::seal(at, &mut content);
    (0..LINE_WORDS).for_each(|word| span.store(word, content[word]));
    (directory, pool)
}

fn is_corrupt<T>(outcome: Result<T>) -> bool {
    matches!(outcome, Err(Error::Corrupt { .. }))
}

#[test]
fn a_merge_refuses_a_value_that_is_not_of_its_type() {
    let (_directory, pool) = forged(|layout| &layout.levels[0].value_ends, 0, 7);
    assert!(is_corrupt(pool.open_elf("t", Cache::None).unwrap().merge()));
}

#[test]
fn a_row_that_cannot_be_found_stops_a_merge_a_dump_and_a_backup() {
    // The MonoList gets a code that its column does not have.
    let (directory, pool) = forged(|layout| &layout.levels[0].mono_lists, 1, 15);
    let elf = pool.open_elf("t", Cache::None).unwrap();
    assert!(is_corrupt(elf.merge()));
    assert!(is_corrupt(pool.dump(std::io::sink())));
    assert!(is_corrupt(pool.backup(directory.path().join("copy"))));
    assert_eq!(elf.len(), 21);
}

#[test]
fn a_list_that_is_longer_than_its_rows_is_not_cached() {
    let (_directory, pool) = forged(|layout| &layout.levels[0].entries, entry::LENGTH, 15);
    let cache = Cache::Probability { bytes: 1 << 20 };
    assert!(is_corrupt(pool.open_elf("t", cache)));
}
