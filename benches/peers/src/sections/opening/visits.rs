//! What a command does: open, get, count, insert, close.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use heed::byteorder::{ByteOrder, NativeEndian};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, EnvFlags, EnvOpenOptions, IntegerComparator};
use redb::{ReadableDatabase, ReadableTable, ReadableTableMetadata};
use remanent::Pool;

use crate::args::Args;
use crate::report;
use crate::stores::{Batching, LMDB_PLAIN, OURS, Ours, PAIRS, REDB, Redb, Store};
use crate::timing::{median, nanoseconds};
use crate::workload::{self, check_value, value_of};

const GROWTH: usize = 100;
const VISITS: usize = 41;

/// Opens the store in a folder, checks one key and the length, inserts the others and closes.
type Visit = fn(&Path, Option<(u64, usize)>, &[u64]) -> Result<()>;

/// Gives our time with many keys over that with few, on tmpfs and on the disk.
pub fn run(args: &Args) -> Result<[f64; 2]> {
    let large = args.keys_or(30_000_000);
    let (counts, mut stores) = ([large / GROWTH, large], vec![(OURS, ours as Visit)]);
    stores.extend(args.peer("lmdb", || Ok((LMDB_PLAIN, lmdb as Visit)))?);
    stores.extend(args.peer("redb", || Ok((REDB, redb as Visit)))?);
    let head = counts.map(|count| format!("{count} keys"));
    report::table_head(&["Store", &head[0], &head[1], "Ratio"]);
    let mut ratios = Vec::new();
    for (medium, scratch) in [
        ("tmpfs", args.memory_scratch()?),
        ("disk", args.disk_scratch()?),
    ] {
        let keys = workload::keys(large + VISITS);
        let folder = |store: &str, count: usize| scratch.path().join(format!("{store} {count}"));
        for count in counts {
            let mut sorted = keys[..count].to_vec();
            sorted.sort_unstable();
            for (name, visit) in &stores {
                fs::create_dir(folder(name, count))?;
                visit(&folder(name, count), None, &sorted)?;
            }
        }
        let mut times = vec![[Vec::new(), Vec::new()]; stores.len()];
        for (round, new) in keys[large..].chunks(1).enumerate() {
            for ((name, visit), times) in stores.iter().zip(&mut times) {
                for (count, times) in counts.into_iter().zip(times) {
                    let known = Some((keys[round % count], count + round));
                    times.push(nanoseconds(|| visit(&folder(name, count), known, new))? / 1e3);
                }
            }
        }
        for ((name, _), times) in stores.iter().zip(times) {
            let [small, large] = times.map(median);
            let cells = [
                format!("{small:.0}"),
                format!("{large:.0}"),
                format!("{:.2}", large / small),
            ];
            report::table_row(&[&[format!("{name}, {medium}")][..], &cells].concat());
            ratios.extend((*name == OURS).then_some(large / small));
        }
    }
    Ok([ratios[0], ratios[1]])
}

fn check(
    known: Option<(u64, usize)>,
    len: u64,
    get: impl FnOnce(u64) -> Result<Option<u64>>,
) -> Result<()> {
    let Some((key, count)) = known else {
        return Ok(());
    };
    ensure!(len == count as u64, "{len} entries, not {count}");
    check_value(key, get(key)?)
}

fn ours(folder: &Path, known: Option<(u64, usize)>, new: &[u64]) -> Result<()> {
    let ours = Ours::in_pool(Pool::open_or_create(folder.join("pool"))?)?;
    check(known, ours.map.len(), |key| Ok(ours.map.get(&key)?))?;
    match known {
        Some(_) => ours.insert_each(new)?,
        None => {
            _ = ours
                .map
                .bulk_load(new.iter().map(|&key| (key, value_of(key))))?
        }
    }
    let Ours { pool, .. } = { ours };
    Ok(pool.close()?)
}

/// A writable map would sync all of it with each commit.
fn lmdb(folder: &Path, known: Option<(u64, usize)>, new: &[u64]) -> Result<()> {
    let mut options = EnvOpenOptions::new();
    // SAFETY: nothing else uses the folder, and no flag turns LMDB's locking off.
    let env = unsafe {
        options
            .map_size(64 << 30)
            .flags(EnvFlags::NO_MEM_INIT)
            .open(folder)
    }?;
    let opened = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
        let options = opener.database_options().types().key_comparator();
        options.create(txn).map(CommitOrAbort::<_, ()>::Commit)
    })?;
    let (db, mut txn): (Database<Bytes, Bytes, IntegerComparator>, _) =
        (opened.unwrap_commit(), env.write_txn()?);
    check(known, db.len(&txn)?, |key| {
        Ok(db
            .get(&txn, &key.to_ne_bytes())?
            .map(NativeEndian::read_u64))
    })?;
    for &key in new {
        db.put(&mut txn, &key.to_ne_bytes(), &value_of(key).to_ne_bytes())?;
    }
    txn.commit()?;
    env.prepare_for_closing().wait();
    Ok(())
}

fn redb(folder: &Path, known: Option<(u64, usize)>, new: &[u64]) -> Result<()> {
    let store = Redb::create(folder)?;
    if known.is_some() {
        let table = store.0.begin_read()?.open_table(PAIRS)?;
        check(known, table.len()?, |key| {
            Ok(table.get(key)?.map(|value| value.value()))
        })?;
    }
    store.insert_batch(new)
}
