//! `index` and `query` for Elf.

use remanent::Pool;
use remanent::elf::Cache;
use remanent::table::Condition;

use crate::failure::Outcome;
use crate::table_input::TypedTable;
use crate::table_output::RowPrinter;
use crate::{conditions, output, progress};

pub fn index(pool: &Pool, name: &str, table: &mut TypedTable) -> Outcome {
    let mut builder = pool.build_elf(name, table.columns())?;
    table.each_row(|row| Ok(builder.push(row).map(drop)?))?;
    progress::during("building", || builder.finish())?;
    Ok(())
}

pub fn query(
    pool: &Pool,
    name: &str,
    given: &[Condition],
    count: bool,
    cache: Option<Cache>,
) -> Outcome {
    let elf = pool.open_elf(name, cache.unwrap_or_default())?;
    let conditions = conditions::for_columns(given, elf.columns());
    if count {
        output::line(elf.count(&conditions)?)?;
    } else {
        let rows = elf.rows(&conditions)?;
        let mut printer = RowPrinter::new(elf.columns())?;
        for row in rows {
            let (id, cells) = row?;
            printer.row(id.get(), &cells)?;
        }
        printer.finish()?;
    }
    if let Some(cache) = cache {
        let stats = elf.cache_stats();
        output::note(format_args!(
            "cache {cache}: {} bytes, hit rate {:.1}% ({} of {} lines)",
            stats.bytes,
            100.0 * stats.hit_rate(),
            stats.hits,
            stats.hits + stats.misses
        ));
    }
    Ok(())
}
