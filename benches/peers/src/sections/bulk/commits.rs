//! One commit of millions of entries, and then smaller ones.

use anyhow::Result;

use super::entries::{self, Key, RAW_BYTES, ascending_key, disk_bytes, random_key};
use crate::args::Args;
use crate::report::{self, Targets};
use crate::sections::disk::against_lmdb;
use crate::stores::OURS;
use crate::timing::{Race, Times, turn};

const SINGLES: usize = 2000;
const BATCH: usize = 1000;
const BATCHES: usize = 100;

pub fn run(args: &Args) -> Result<()> {
    let count = args.keys_or(2_000_000);
    report::heading(
        "Large commits",
        &format!(
            "{count} random keys of 24 bytes with values of 150, in one commit; a tenth as many ascending \
             ones in another; then {SINGLES} single inserts, and {BATCHES} batches of {BATCH}. Every commit is \
             synced. Times are per key."
        ),
    );
    let scratch = args.disk_scratch()?;
    let stores = entries::all(args, scratch.path(), count + BATCH * BATCHES)?;
    let random = Vec::from_iter((0..count + SINGLES + BATCH * BATCHES).map(random_key));
    let ascending = Vec::from_iter((0..count / 10).map(ascending_key));
    let (loaded, later) = random.split_at(count);

    let at_once = |keys: &[Key]| -> Result<Times> {
        let times = stores
            .iter()
            .map(|it| Ok((it.name, turn(|| it.store.commit(keys))? / keys.len() as f64)));
        Ok(Times(times.collect::<Result<_>>()?))
    };
    let in_turns = |keys: &[Key], size: usize| -> Result<Times> {
        let mut race = Race::<&[Key]>::new();
        for it in &stores {
            race.enter(it.name, |commits| {
                commits.iter().try_for_each(|keys| it.store.commit(keys))
            });
        }
        let Times(times) = race.run(&Vec::from_iter(keys.chunks(size)))?;
        Ok(Times(Vec::from_iter(
            times.into_iter().map(|(name, ns)| (name, ns / size as f64)),
        )))
    };
    let load = at_once(loaded)?;
    let sizes = stores.iter().map(|it| {
        Ok((
            it.name,
            disk_bytes(&it.dir)? as f64 / (count * RAW_BYTES) as f64,
        ))
    });
    let sizes = Times(sizes.collect::<Result<_>>()?);
    let append = at_once(&ascending)?;
    let (single, batch) = (
        in_turns(&later[..SINGLES], 1)?,
        in_turns(&later[SINGLES..], BATCH)?,
    );
    let sample = Vec::from_iter(random.iter().chain(&ascending).step_by(7).copied());
    stores
        .iter()
        .try_for_each(|it| it.store.get_each(&sample))?;

    report::timings(&[
        ("The load", &load),
        ("Ascending keys", &append),
        ("Single insert", &single),
        ("Batch of 1,000", &batch),
    ]);
    let listed = Vec::from_iter(
        sizes
            .0
            .iter()
            .map(|(name, size)| format!("{name}: {size:.2}")),
    );
    report::note(&format!(
        "Disk space after the load, still open, over the raw bytes. {}.",
        listed.join("; ")
    ));
    let targets = Targets::begin();
    for (what, times, bound) in [
        ("The load", &load, 1.2),
        ("Ascending keys", &append, 0.6),
        ("Single insert", &single, 2.0),
        ("Batch of 1,000", &batch, 5.0),
    ] {
        targets.at_least(
            &format!("{what}: speed against the faster LMDB"),
            against_lmdb(times),
            bound,
        );
    }
    targets.at_most("The file over the raw bytes", sizes.of(OURS), 1.6);
    Ok(())
}
