//! Adaptive indexes.

mod beside;
mod columns;
mod costs;
mod model;
mod refusals;
mod stored;

use remanent::adaptive::{Invalidation, Merging};
use remanent::{Adaptive, AdaptiveIter, AdaptiveOptions, Engine, Key, Medium, Pool, Result};

use crate::support::*;

fn methods() -> [AdaptiveOptions; 4] {
    [
        AdaptiveOptions::pam(),
        AdaptiveOptions::eam(),
        AdaptiveOptions::am(),
        AdaptiveOptions::default(),
    ]
}

/// The paper's three methods as it has them, and pages that come from a partitioned B+-tree.
fn other_methods() -> [AdaptiveOptions; 4] {
    let [pam, eam, am, _] = methods().map(|options| options.merging(Merging::Entries));
    [
        pam.engine("bb,buffered=all".parse().unwrap()),
        eam,
        am.invalidation(Invalidation::Delete),
        AdaptiveOptions::default().invalidation(Invalidation::Delete),
    ]
}

fn every_method() -> impl Iterator<Item = AdaptiveOptions> {
    methods().into_iter().chain(other_methods())
}

fn site(medium: Medium) -> Site {
    Site::new(Engine::default(), medium)
}

fn all<K: Key + ?Sized>(query: AdaptiveIter<K>) -> Vec<(K::Owned, u64)> {
    query.collect::<Result<_>>().unwrap()
}

/// The key of a row: one of a thousand.
fn key_of(row: u64) -> u64 {
    scatter(row) % 1000
}

/// An index of `rows` rows, in partitions of 2,048, and its entries in order.
fn scattered(pool: &Pool, options: AdaptiveOptions, rows: u64) -> (Adaptive<u64>, Vec<(u64, u64)>) {
    let mut entries: Vec<_> = (0..rows).map(|row| (key_of(row), row)).collect();
    let index = pool.create_adaptive("index", options.buffer_bytes(64 << 10), entries.clone());
    entries.sort();
    (index.unwrap(), entries)
}
