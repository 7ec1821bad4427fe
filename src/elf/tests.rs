//! Trees whose checksums are right and whose content is not.

use fastrand::Rng;

use super::ElfIndex;
use super::tree::line;
use crate::medium::{LINE_BYTES, LINE_WORDS, Line};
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
    let (memory, tree) = (&pool.registry.store.memory, index.state.read().tree.clone());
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
