//! `index` and `query` for adaptive merging.

use std::io::ErrorKind;
use std::path::Path;

use remanent::adaptive::{AdaptiveColumn, AdaptiveOptions};
use remanent::table::{Cell, Condition};
use remanent::{Error, Medium, Pool};

use crate::failure::{Failure, Outcome};
use crate::table_input::TypedTable;
use crate::table_output::RowPrinter;
use crate::{conditions, output, pools};

pub fn index(pool: &Pool, name: &str, table: &mut TypedTable, options: AdaptiveOptions) -> Outcome {
    let (mut builder, mut row) = (
        pool.build_adaptive_column(name, &table.columns()[0], options)?,
        0,
    );
    table.each_row(|cells| {
        row += 1;
        builder.push(&cells[0], row).map_err(|error| match error {
            Error::TooLarge { .. } => {
                Failure::new(format_args!("row {row}: {error}; elf takes up to 4 KiB"))
            }
            error => error.into(),
        })
    })?;
    builder.finish()?;
    Ok(())
}

pub struct Query<'a> {
    pub name: &'a str,
    pub conditions: &'a [Condition],
    pub count: bool,
    pub merges: bool,
}

/// `pool` has been opened for reading, and is opened again if there is something to merge.
pub fn query(pool: Pool, path: &Path, medium: Medium, query: &Query) -> Outcome {
    let mut index = pool.open_adaptive_column(query.name)?;
    let conditions =
        conditions::for_columns(query.conditions, std::slice::from_ref(index.column()));
    let before = index.progress();
    if !query.merges || before.partitions == 0 {
        return print(&index, index.peek(&conditions)?, query.count);
    }
    drop((index, pool));
    index = open_to_merge(path, medium)?.open_adaptive_column(query.name)?;
    print(&index, index.rows(&conditions)?, query.count)?;
    if index.progress() != before {
        output::note(index.progress());
    }
    Ok(())
}

/// Opens a pool for writing or, if others read it or it may not be written, for reading.
fn open_to_merge(path: &Path, medium: Medium) -> Outcome<Pool> {
    let cause = match Pool::options().medium(medium).open(path) {
        Err(Error::Locked { .. }) => "open elsewhere",
        Err(Error::Io { source, .. })
            if matches!(
                source.kind(),
                ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem
            ) =>
        {
            "read-only"
        }
        opened => return Ok(opened?),
    };
    let pool = pools::read(path, medium)?;
    output::note(format_args!(
        "the pool is {cause}, so this query merges nothing"
    ));
    Ok(pool)
}

fn print(
    index: &AdaptiveColumn,
    mut rows: impl Iterator<Item = remanent::Result<(Cell, u64)>>,
    count: bool,
) -> Outcome {
    if count {
        return output::line(rows.try_fold(0u64, |count, row| row.map(|_| count + 1))?);
    }
    let mut printer = RowPrinter::new(std::slice::from_ref(index.column()))?;
    for row in rows {
        let (value, number) = row?;
        printer.row(number, &[value])?;
    }
    printer.finish()
}
