//! One program, built against two versions of the library, which then take turns with a pool.
//!
//! A pool is written in numbered rounds. What it holds after each is worked out without the
//! library's indexes, so either build can verify what the other wrote. Only the oldest release's
//! interface may be used here.

mod adaptive;
mod batch;
mod elf;
mod maps;
mod rows;

use std::fmt::Debug;
use std::{env, process};

use remanent::{Engine, Error, Medium, Options, Pool};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "usage: compat engines
       compat read POOL MEDIUM ROUND ENDING ENGINE...
       compat write POOL MEDIUM ROUND ENDING ENGINE...
ENDING is how the round ends, or ended: closed, crashed, after-small-batch or mid-batch.";

/// The exit status when the library declines the pool as one of a later release.
const REFUSED: i32 = 3;

fn main() {
    if let Err(error) = run(&Vec::from_iter(env::args().skip(1))) {
        eprintln!("compat: {error}");
        process::exit(1);
    }
}

fn run(arguments: &[String]) -> Result {
    let [verb, path, medium, round, ending, engines @ ..] = arguments else {
        if arguments != ["engines"] {
            return Err(USAGE.into());
        }
        maps::engines()?.iter().for_each(|it| println!("{it}"));
        return Ok(());
    };
    let (medium, round): (Medium, u64) = (medium.parse()?, round.parse()?);
    let engines = engines.iter().map(|text| text.parse());
    let options = Pool::options().medium(medium);
    let start = |options| -> Result<_> {
        let pool = open(options, path)?;
        Ok((pool, engines.collect::<remanent::Result<Vec<_>>>()?))
    };
    match verb.as_str() {
        "read" => {
            let (pool, engines) = start(options.read_only(true))?;
            if pool.info().recovered != (ending != "closed") {
                return Err(format!("the pool is not marked as {ending}").into());
            }
            verify(&pool, &engines, round)
        }
        "write" => {
            let (pool, engines) = start(options.deferred(true))?;
            if let Some(previous) = round.checked_sub(1) {
                verify(&pool, &engines, previous)?;
            }
            maps::write(&pool, &engines, round)?;
            elf::write(&pool, round)?;
            adaptive::write(&pool, round)?;
            end(pool, path, round, ending)
        }
        _ => Err(USAGE.into()),
    }
}

fn open(options: Options, path: &str) -> Result<Pool> {
    match options.open_or_create(path) {
        Err(error @ Error::UnsupportedVersion { .. }) => {
            eprintln!("compat: {error}");
            process::exit(REFUSED);
        }
        opened => Ok(opened?),
    }
}

fn end(pool: Pool, path: &str, round: u64, ending: &str) -> Result {
    match ending {
        "closed" => batch::commit(&pool, round),
        "crashed" | "after-small-batch" => {
            batch::commit(&pool, round)?;
            if ending != "crashed" {
                batch::repeat_two_writes(&pool, round)?;
            }
            pool.sync()?;
            // No destructor runs, so the pool stays marked as open and its journal unapplied.
            process::exit(0);
        }
        "mid-batch" => {
            drop(pool);
            batch::exit_during_commit(path, round)
        }
        _ => Err(USAGE.into()),
    }
}

fn verify(pool: &Pool, engines: &[Engine], round: u64) -> Result {
    pool.check()?;
    maps::verify(pool, engines, round)?;
    elf::verify(pool, round)?;
    adaptive::verify(pool, round)?;
    batch::verify(pool, round)
}

/// Fails at the first difference between what an index yields and what it should.
fn expect<T: PartialEq + Debug>(
    index: &str,
    found: impl IntoIterator<Item = remanent::Result<T>>,
    expected: impl IntoIterator<Item = T>,
) -> Result {
    let (mut found, mut expected) = (found.into_iter(), expected.into_iter());
    loop {
        match (found.next().transpose()?, expected.next()) {
            (None, None) => return Ok(()),
            (found, expected) if found == expected => {}
            (found, expected) => {
                return Err(format!("{index}: found {found:?}, not {expected:?}").into());
            }
        }
    }
}
