//! `index` and `query` for adaptive merging.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use remanent::adaptive::{AdaptiveOptions, AdaptiveRows};
use remanent::table::Column;
use remanent::{Error, Pool};

use crate::conditions::Filter;
use crate::failure::{Failure, Outcome};
use crate::listing::ListingArgs;
use crate::pools::Opener;
use crate::table_input::TypedTable;
use crate::{output, table_output};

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
    pub conditions: &'a [String],
    pub listing: &'a ListingArgs,
    pub merges: bool,
}

/// `pool` has been opened for reading, and is opened again if there is something to merge.
pub fn query(pool: Pool, path: &Path, opener: Opener, query: &Query) -> Outcome {
    let mut index = pool.open_adaptive_column(query.name)?;
    let columns = [index.column().clone()];
    let probe = |it| Ok(index.peek(&[it])?.next().transpose()?.is_some());
    let filter = Filter::parse(query.conditions, &columns, &probe)?;
    let before = index.progress();
    if !query.merges || before.partitions == 0 {
        return print(index.peek(&filter.conditions)?, &columns, &filter, query);
    }
    drop((index, pool));
    index = open_to_merge(path, opener)?.open_adaptive_column(query.name)?;
    print(index.rows(&filter.conditions)?, &columns, &filter, query)?;
    if index.progress() != before {
        output::note(index.progress());
    }
    Ok(())
}

/// Opens a pool for writing or, if others read it or it may not be written, for reading.
fn open_to_merge(path: &Path, opener: Opener) -> Outcome<Pool> {
    // The answer needs no merge, so that is not worth a wait.
    let cause = match opener.options().wait_for_lock(Duration::ZERO).open(path) {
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
    let pool = opener.read(path)?;
    output::note(format_args!(
        "the pool is {cause}, so this query merges nothing"
    ));
    Ok(pool)
}

fn print(rows: AdaptiveRows, columns: &[Column], filter: &Filter, query: &Query) -> Outcome {
    let rows = rows.map(|row| row.map(|(value, number)| (number, [value])));
    table_output::print(rows, columns, filter, query.listing)
}
