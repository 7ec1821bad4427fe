//! `index` and `query` for Elf.

use remanent::Pool;
use remanent::elf::Cache;

use crate::conditions::Filter;
use crate::failure::Outcome;
use crate::listing::ListingArgs;
use crate::table_input::TypedTable;
use crate::{output, progress, table_output};

pub fn index(pool: &Pool, name: &str, table: &mut TypedTable) -> Outcome {
    let mut builder = pool.build_elf(name, table.columns())?;
    table.each_row(|row| Ok(builder.push(row).map(drop)?))?;
    progress::during("building", || builder.finish())?;
    Ok(())
}

pub fn query(
    pool: &Pool,
    name: &str,
    conditions: &[String],
    listing: &ListingArgs,
    cache: Option<Cache>,
) -> Outcome {
    let elf = pool.open_elf(name, cache.unwrap_or_default())?;
    // Another handle, so that the cache's hit rate is that of the query alone.
    let probe = |it| Ok(pool.open_elf(name, Cache::None)?.count(&[it])? > 0);
    let filter = Filter::parse(conditions, elf.columns(), &probe)?;
    if listing.count && filter.is_left_to_index() {
        output::line(elf.count(&filter.conditions)?.min(listing.limit() as u64))?;
    } else {
        let rows = elf.rows(&filter.conditions)?;
        let rows = rows.map(|row| row.map(|(id, cells)| (id.get(), cells)));
        table_output::print(rows, elf.columns(), &filter, listing)?;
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
