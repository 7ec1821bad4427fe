//! Many maps in one pool.

use anyhow::{Result, ensure};
use remanent::{Map, Pool};

use crate::args::Args;
use crate::report;
use crate::stores::EMULATED;
use crate::timing::nanoseconds;

pub fn run(args: &Args) -> Result<()> {
    report::heading(
        "Many maps",
        "On tmpfs: creating maps, one batch with an insert into each, and dropping them in random order.",
    );
    report::table_head(&["Maps", "Create, ns a map", "Batch", "Drop"]);
    for count in [3000, 30_000, 100_000] {
        let scratch = args.memory_scratch()?;
        let pool = (Pool::options().medium(EMULATED)).create(scratch.path().join("pool"))?;
        let mut maps: Vec<Map<u64, u64>> = Vec::new();
        let create = nanoseconds(|| {
            (0..count).try_for_each(|number: usize| {
                maps.push(pool.map(&number.to_string())?);
                Ok(())
            })
        })?;
        let write = nanoseconds(|| {
            let mut batch = pool.batch();
            maps.iter().try_for_each(|map| batch.insert(map, &1, &2))?;
            Ok(batch.commit()?)
        })?;
        ensure!(maps.iter().all(|map| map.len() == 1), "a write is missing");
        fastrand::Rng::with_seed(1).shuffle(&mut maps);
        let dropping = nanoseconds(|| {
            (maps.iter()).try_for_each(|map| Ok(pool.drop_index(map.name()).map(drop)?))
        })?;
        ensure!(pool.indexes().is_empty(), "a map is left");
        let times = [create, write, dropping].map(|ns| format!("{:.0}", ns / count as f64));
        report::table_row(&[&[count.to_string()][..], &times].concat());
    }
    Ok(())
}
