//! An Elf with a column of every type, and rows appended and deleted beside its tree.

use remanent::{Cache, Cell, Comparison, Condition, Pool, RowId};

use crate::rows::{Rows, cells, columns, rank};
use crate::{Result, expect};

const NAME: &str = "elf";
const ROWS: Rows = Rows { first_round: 240 };

pub fn write(pool: &Pool, round: u64) -> Result {
    let mut added = ROWS.added(round);
    if round == 0 {
        let mut builder = pool.build_elf(NAME, &columns())?;
        for row in added.by_ref().take(200) {
            builder.push(&cells(row))?;
        }
        builder.finish()?;
    }
    let elf = pool.open_elf(NAME, Cache::None)?;
    if round == 2 {
        elf.merge()?;
    }
    elf.append(added.map(cells))?;
    for row in ROWS.removed(round) {
        elf.delete(RowId::new(row).ok_or("no such row")?)?;
    }
    Ok(())
}

pub fn verify(pool: &Pool, round: u64) -> Result {
    let elf = pool.open_elf(NAME, Cache::None)?;
    expect(NAME, elf.columns().iter().map(Ok), &columns())?;
    let mut found = elf.rows(&[])?.collect::<remanent::Result<Vec<_>>>()?;
    found.sort_by_key(|(id, _)| id.get());
    let found = found.into_iter().map(|(id, cells)| Ok((id.get(), cells)));
    expect(NAME, found, ROWS.live(round).map(|row| (row, cells(row))))?;

    let early = Condition::new("date", Comparison::Less, Cell::Date(0));
    let is_early = |&row: &u64| rank(row) < 0 && cells(row)[2] != Cell::Missing;
    let count = ROWS.live(round).filter(is_early).count() as u64;
    expect(NAME, [elf.count(&[early])], [count])
}
