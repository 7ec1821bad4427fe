//! An index as the pairs of a dump.
//!
//! First `column` with the type, a space and the name, for each column. Then `last-id` with the
//! highest id given out. Then each row in tree order: its id in decimal, and its packed cells.

use super::build::Collector;
use super::index::ElfIndex;
use super::row::{self, Cells, RowId};
use super::snapshot::{ElfSnapshot, Scan};
use crate::catalogued::{Feed, Visit};
use crate::error::{Error, Result};
use crate::limits::MAX_COLUMNS;
use crate::loss::{Flaw, Gap, GapsBetween};
use crate::table::Column;

const COLUMN: &[u8] = b"column";
const LAST_ID: &[u8] = b"last-id";

pub(super) fn list(index: &ElfIndex, visit: &mut Visit) -> Result<()> {
    Scan::all(index, list_front(index, visit)?, |id, row| {
        visit(id.to_string().as_bytes(), row)
    })
}

fn list_front(index: &ElfIndex, visit: &mut Visit) -> Result<ElfSnapshot> {
    let snapshot = ElfSnapshot::take(index, &[])?;
    for Column { name, column_type } in &index.columns {
        visit(COLUMN, format!("{column_type} {name}").as_bytes())?;
    }
    visit(LAST_ID, snapshot.last_id.to_string().as_bytes()).map(|()| snapshot)
}

/// After damage, the walk goes on with the next value of the first column.
pub(super) fn salvage(index: &ElfIndex, visit: &mut Visit) -> Result<Vec<Gap>> {
    let mut snapshot = list_front(index, visit)?;
    let (tree, appended) = (
        snapshot.tree.clone(),
        Vec::from_iter(snapshot.appended.by_ref()),
    );
    let (mut gaps, mut code) = (GapsBetween::default(), 0);
    let mut scan = Scan::from_code(&tree, code);
    while code < tree.layout.levels[0].shape.codes {
        match index.read(&tree, |reader| scan.advance(&mut snapshot, reader)) {
            Ok(Some(id)) => {
                Cells(scan.row())
                    .next()
                    .flatten()
                    .inspect(|value| gaps.pass(value));
                code = code.max(scan.first_code());
                visit(id.to_string().as_bytes(), scan.row())?;
            }
            Ok(None) => break,
            Err(error) => {
                gaps.lose(Flaw::of(error)?);
                code += 1;
                scan = Scan::from_code(&tree, code);
            }
        }
    }
    appended
        .iter()
        .try_for_each(|(row, id)| visit(id.to_string().as_bytes(), &row.0))?;
    Ok(gaps.gaps)
}

fn number(text: &[u8]) -> Option<u32> {
    str::from_utf8(text).ok()?.parse().ok()
}

fn column(text: &[u8]) -> Option<Column> {
    let (column_type, name) = str::from_utf8(text).ok()?.split_once(' ')?;
    Some(Column::new(name, column_type.parse().ok()?))
}

pub(super) fn collect(name: &str, feed: &mut Feed) -> Result<Collector> {
    let bad_start = || {
        Error::invalid(format!(
            "an elf index starts with 1 to {MAX_COLUMNS} `column` entries, each a type and a name, \
             and then `last-id` with a number"
        ))
    };
    let (mut columns, mut rows) = (Vec::new(), None::<(Collector, u32)>);
    feed(&mut |key, value| {
        match (&mut rows, key) {
            (None, COLUMN) if columns.len() < MAX_COLUMNS => {
                columns.push(column(value).ok_or_else(bad_start)?)
            }
            (None, LAST_ID) => {
                let (mut collector, last_id) = (
                    Collector::new(name, &columns)?,
                    number(value).ok_or_else(bad_start)?,
                );
                collector.reserve_ids(last_id);
                rows = Some((collector, last_id));
            }
            (None, _) => return Err(bad_start()),
            (Some((collector, last_id)), _) => {
                let id = number(key).filter(|id| (1..=*last_id).contains(id));
                let id = id.ok_or_else(|| {
                    Error::invalid(format!("a row's id is a number from 1 to {last_id}"))
                })?;
                let mut rest = value;
                if row::unpack(collector.columns(), &mut rest).is_none() || !rest.is_empty() {
                    return Err(Error::invalid(
                        "the row does not hold one value of each column's type",
                    ));
                }
                collector.push_packed(RowId(id), value)?;
            }
        }
        Ok(())
    })?;
    Ok(rows.ok_or_else(bad_start)?.0)
}
