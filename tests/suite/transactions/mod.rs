//! Snapshots and transactions.

mod budget;
mod conflicts;
mod errors;
mod histories;
mod model;
mod progress;
mod reads;
mod visibility;

use remanent::{Engine, Map, Pool};

use crate::support::*;

type Numbers = Map<u64, u64>;

/// For behaviour that does not depend on the engine.
fn default_site() -> Site {
    Site::in_memory(Engine::default(), EMULATED)
}

/// A map in which each of the keys has the same value.
fn filled(
    site: &Site,
    pool: &Pool,
    name: &str,
    keys: impl IntoIterator<Item = u64>,
    value: u64,
) -> Numbers {
    let map = site.map(pool, name);
    map.bulk_load(keys.into_iter().map(|key| (key, value)))
        .unwrap();
    map
}

/// More writes than a commit may have if it is to run in a lane.
const LARGE: u64 = 300;
