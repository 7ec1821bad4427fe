//! The B+-tree family. What a scheme saves is counted against the same tree without it, so it is exact.

mod buffer;
mod combinations;
mod cost_model;
mod damage;
mod prediction;
mod schemes;

use remanent::{Map, Meter, Pool};

use crate::support::*;

const KEYS: u64 = 40_000;

struct Tree {
    pool: Pool,
    map: Map<u64, u64>,
    _site: Site,
}

impl Tree {
    fn new(engine: &str) -> Self {
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        let pool = site.options().meter(true).create(&site.path).unwrap();
        Self {
            map: site.map(&pool, "map"),
            pool,
            _site: site,
        }
    }

    fn insert(&self, keys: impl IntoIterator<Item = u64>) -> Meter {
        cost_of(&self.pool, || {
            keys.into_iter()
                .for_each(|key| self.map.insert(&key, &!key).unwrap())
        })
    }

    /// The share of slots in use.
    fn used(&self) -> f64 {
        let info = &self.pool.indexes()[0];
        info.entries as f64 / info.capacity as f64
    }
}

fn uniform(count: u64) -> impl Iterator<Item = u64> {
    (0..count).map(scatter)
}

fn inserting(engine: &str) -> Meter {
    Tree::new(engine).insert(uniform(KEYS))
}

fn node_lines(meter: Meter) -> u64 {
    meter.lines_flushed - meter.log_lines_flushed
}
