//! The batch that ends each round, and a crash between its commit point and its last write.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;
use std::{process, thread};

use remanent::{Batch, Engine, Latency, Medium, Pool};

use crate::{Result, expect};

const MAPS: [(&str, Engine); 2] = [("batch a", Engine::HYBRID), ("batch b", Engine::CLASSIC)];
const KEYS: u64 = 200;
/// The word of the header that points to an unfinished batch's log; see docs/format.md.
const LOG_WORD: u64 = 80;
/// Makes applying the batch take most of a second, so that a busy machine does not miss it.
const SLOW: Latency = Latency::new(0, 2_000_000);

fn entries(round: u64) -> impl Iterator<Item = (u64, u64)> {
    (round..round + KEYS).map(move |key| (key, round))
}

fn prepare(pool: &Pool, round: u64) -> Result<Batch> {
    let mut batch = pool.batch();
    for (name, engine) in MAPS {
        let map = pool.map_with::<u64, u64>(name, engine)?;
        (0..round).try_for_each(|key| batch.remove(&map, &key))?;
        entries(round).try_for_each(|(key, value)| batch.insert(&map, &key, &value))?;
    }
    Ok(batch)
}

pub fn commit(pool: &Pool, round: u64) -> Result {
    Ok(prepare(pool, round)?.commit()?)
}

/// A batch that is small enough for a lane's redo slot.
pub fn repeat_two_writes(pool: &Pool, round: u64) -> Result {
    let (mut batch, map) = (pool.batch(), pool.open_map::<u64, u64>(MAPS[0].0)?);
    (entries(round).take(2)).try_for_each(|(key, value)| batch.insert(&map, &key, &value))?;
    Ok(batch.commit()?)
}

/// Ends the process once the batch is committed and partly applied. Returns only to fail.
pub fn exit_during_commit(path: &str, round: u64) -> Result {
    let options = Pool::options().medium(Medium::Emulated(SLOW)).meter(true);
    let (pool, file) = (options.open(path)?, File::open(path)?);
    let batch = prepare(&pool, round)?;
    let log_word = move || {
        let mut word = [0; 8];
        file.read_exact_at(&mut word, LOG_WORD).map(|()| word)
    };
    let (idle, mut fences_at_commit) = (log_word()?, None);
    let writer = thread::spawn(|| batch.commit());
    while !writer.is_finished() {
        let fences = pool.meter().fences;
        if log_word()? != idle && fences > *fences_at_commit.get_or_insert(fences) + 10 {
            process::exit(0);
        }
        thread::sleep(Duration::from_millis(1));
    }
    Err("the batch ended before it could be interrupted".into())
}

pub fn verify(pool: &Pool, round: u64) -> Result {
    MAPS.iter().try_for_each(|(name, _)| {
        let map = pool.open_map::<u64, u64>(name)?;
        expect(name, map.iter(), entries(round))
    })
}
