//! Indexes a million orders by their amount, and pays only for the amounts that are asked for.
//!
//! Run it with `cargo run --release --example adaptive`.

use remanent::Pool;
use remanent::adaptive::AdaptiveOptions;

const ORDERS: u64 = 1_000_000;

fn cents(order: u64) -> u32 {
    (order * 7919 % 100_000) as u32
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let pool = Pool::create(directory.path().join("orders.pool"))?;

    let column = (0..ORDERS).map(|order| (cents(order), order));
    let options = AdaptiveOptions::default().buffer_bytes(4 << 20);
    let amounts = pool.create_adaptive::<u32, _>("amounts", options, column)?;
    println!("created: {}", amounts.progress());

    let mut total = 0;
    for entry in amounts.range(99_000..) {
        let (amount, _order) = entry?;
        total += u64::from(amount);
    }
    println!(
        "the largest orders sum to {total} cents: {}",
        amounts.progress()
    );

    // Changes work whether or not their entries have been merged.
    amounts.update(&cents(1), &99_999, 1)?;
    amounts.remove(&cents(2), 2)?;
    amounts.insert(&99_999, ORDERS)?;
    let orders: Vec<_> = amounts
        .get(&99_999)
        .map(|entry| entry.map(|(_, order)| order))
        .collect::<Result<_, _>>()?;
    println!("orders of 999.99: {orders:?}");

    amounts.finish_merge()?;
    println!("finished: {}", amounts.progress());
    Ok(())
}
