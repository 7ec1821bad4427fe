//! Indexes a table of orders by three columns, changes it, and queries it through a cache.

use remanent::Pool;
use remanent::elf::Cache;
use remanent::table::Comparison::{AtLeast, Equal, Less};
use remanent::table::{Cell, Column, ColumnType, Condition, Decimal};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("orders.pool");

    let columns = [
        Column::new("region", ColumnType::Text),
        Column::new("day", ColumnType::Date),
        Column::new("total", ColumnType::Decimal),
    ];
    let mut builder = Pool::create(&path)?.build_elf("orders", &columns)?;
    for order in 0..100_000 {
        builder.push(&[
            ["east", "north", "south", "west"][order as usize % 4].into(),
            Cell::Date(19_723 + order % 365),
            Decimal::new(i64::from(order) * 37 % 50_000, 2).into(),
        ])?;
    }
    builder.finish()?;

    // Reopening reads only what the cache asks for.
    let orders = Pool::open(&path)?.open_elf("orders", Cache::Levels(2))?;
    let added = orders.append([["north".into(), "2024-03-02".into(), "499.99".into()]])?;
    let large_in_march = [
        Condition::new("region", Equal, "north"),
        Condition::new("day", AtLeast, "2024-03-01"),
        Condition::new("day", Less, "2024-04-01"),
        "total>=499".parse()?,
    ];
    for row in orders.rows(&large_in_march)? {
        let (id, cells) = row?;
        println!("order {id}: {} on {}", cells[2], cells[1]);
    }

    orders.delete(added[0])?;
    orders.merge()?;
    let (count, cache) = (orders.count(&large_in_march)?, orders.cache_stats());
    println!("{count} without order {}", added[0]);
    println!(
        "cache: {} bytes, hit rate {:.2}",
        cache.bytes,
        cache.hit_rate()
    );
    Ok(())
}
