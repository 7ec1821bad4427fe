//! Keeps readings under a key of text and numbers, then lists them as a tool would that knows no types.

use remanent::Pool;
use remanent::types::Type;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let pool = Pool::create(directory.path().join("weather.pool"))?;

    // By station, then by year. A station may have measured nothing.
    let lows = pool.map::<(String, i16), Option<f32>>("lows")?;
    for (station, year, celsius) in [
        ("Oslo", 2024, Some(-23.1)),
        ("Oslo West", 2023, None),
        ("Bergen", 2024, Some(-12.0)),
        ("Oslo", 2023, Some(-15.4)),
    ] {
        lows.insert(&(station.into(), year), &celsius)?;
    }
    let oslo = |year| ("Oslo".to_owned(), year);
    for entry in lows.range(oslo(i16::MIN)..=oslo(i16::MAX)) {
        let ((station, year), celsius) = entry?;
        println!("{station} in {year}: {celsius:?}");
    }

    for index in pool.indexes() {
        println!("{}: {} to {}", index.name, index.key_type, index.value_type);
        let keys = Type::from_name(&index.key_type).ok_or("not a built-in type")?;
        let values = Type::from_name(&index.value_type).ok_or("not a built-in type")?;
        for entry in &pool.open_untyped(&index.name)? {
            let (key, value) = entry?;
            let decoded = keys.decode(&key).zip(values.decode(&value));
            let (key, value) = decoded.ok_or("an entry is not of the map's types")?;
            println!("  {key} = {value}");
        }
    }
    Ok(())
}
