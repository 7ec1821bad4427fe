//! What remanent spends apart from time: writes to the medium, and space.

use std::fs;

use anyhow::{Context, Result, ensure};
use remanent::Pool;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Ours, Store};
use crate::workload;

/// Per key, after random inserts.
struct Footprint {
    used_bytes: f64,
    file_bytes: f64,
    dram_bytes: f64,
    rss_bytes: f64,
}

/// Per operation.
struct Writes {
    blocks: f64,
    lines: f64,
    fences: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let keys = workload::keys(args.memory_keys());
    report::heading(
        "Costs",
        &format!("{} random u64 pairs on tmpfs.", keys.len()),
    );
    let space = footprint(args, &keys)?;
    let [insert, update, remove] = writes(args, &keys)?;
    let fill = ascending_fill(args, keys.len())?;

    let targets = Targets::begin();
    targets.at_most("Media blocks written per insert", insert.blocks, 1.1);
    targets.at_most("Media blocks written per update", update.blocks, 1.0);
    targets.at_most("Media blocks written per remove", remove.blocks, 1.01);
    targets.at_most("Lines flushed per insert", insert.lines, 1.6);
    targets.at_most("Fences per insert", insert.fences, 1.15);
    targets.at_most("Lines flushed per update", update.lines, 1.0);
    targets.at_most("Fences per update", update.fences, 1.0);
    targets.at_most("Lines flushed per remove", remove.lines, 1.01);
    targets.at_most("Fences per remove", remove.fences, 1.01);
    targets.at_most("Pool bytes per key, in use", space.used_bytes, 34.0);
    targets.at_most("Pool bytes per key, file size", space.file_bytes, 34.0);
    targets.at_most("DRAM bytes per key, by `info`", space.dram_bytes, 4.0);
    targets.at_most("DRAM bytes per key, by anonymous RSS", space.rss_bytes, 4.0);
    targets.at_least("Leaf fill after ascending inserts, %", 100.0 * fill, 90.0);
    report::note(
        "Updates and removes each touch a tenth of the keys, so that hardly any leaves merge.",
    );
    Ok(())
}

/// Runs without the meter, which takes memory.
fn footprint(args: &Args, keys: &[u64]) -> Result<Footprint> {
    let scratch = args.memory_scratch()?;
    let path = scratch.path().join("pool");
    let rss_before = report::status_bytes("RssAnon")?;
    let ours = Ours::create(&path, EMULATED)?;
    ours.insert_each(keys)?;
    let rss_bytes = report::status_bytes("RssAnon")?.saturating_sub(rss_before);
    let info = ours.pool.info();
    let file_bytes = fs::metadata(&path)?.len();
    ours.get_each(keys)?;

    let count = keys.len() as f64;
    Ok(Footprint {
        used_bytes: info.used_bytes as f64 / count,
        file_bytes: file_bytes as f64 / count,
        dram_bytes: info.dram_bytes as f64 / count,
        rss_bytes: rss_bytes as f64 / count,
    })
}

fn writes(args: &Args, keys: &[u64]) -> Result<[Writes; 3]> {
    let scratch = args.memory_scratch()?;
    let options = Pool::options().medium(EMULATED).meter(true);
    let Ours { pool, map } = Ours::in_pool(options.create(scratch.path().join("pool"))?)?;
    let metered = |keys: &[u64], operation: &dyn Fn(&u64) -> Result<()>| {
        let before = pool.meter();
        keys.iter().try_for_each(operation)?;
        let after = pool.meter();
        anyhow::Ok(Writes {
            blocks: (after.blocks_written - before.blocks_written) as f64 / keys.len() as f64,
            lines: (after.lines_flushed - before.lines_flushed) as f64 / keys.len() as f64,
            fences: (after.fences - before.fences) as f64 / keys.len() as f64,
        })
    };

    let sample = &keys[..keys.len() / 10];
    let insert = metered(keys, &|key| Ok(map.insert(key, key)?))?;
    let update = metered(sample, &|key| Ok(map.insert(key, &!key)?))?;
    let remove = metered(sample, &|key| {
        ensure!(map.get(key)? == Some(!key), "the update of {key} was lost");
        ensure!(map.remove(key)?, "key {key} was not there to remove");
        Ok(())
    })?;
    ensure!(
        map.len() == (keys.len() - sample.len()) as u64,
        "removed keys remain"
    );
    Ok([insert, update, remove])
}

fn ascending_fill(args: &Args, count: usize) -> Result<f64> {
    let scratch = args.memory_scratch()?;
    let ours = Ours::create(&scratch.path().join("pool"), EMULATED)?;
    ours.insert_each(&(0..count as u64).collect::<Vec<_>>())?;
    let index = ours.pool.indexes().pop().context("the map is not listed")?;
    Ok(index.entries as f64 / index.capacity as f64)
}
