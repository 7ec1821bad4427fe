//! The policy that finds a key's leaf: inner nodes in the pool, or in DRAM.
//!
//! Either knows only the leaves that begin a chain, each under its low key.

mod dram;
mod pool;
mod reshape;

pub(super) use dram::InDram;
pub(super) use pool::{InPool, worst_case_nodes};

use super::Btree;
use super::anchor::Anchor;
use super::commit::TreeChange;
use super::key::SortKey;
use crate::engine::slot::{Goal, LowKey};
use crate::error::Result;
use crate::heap::Writer;
use crate::offset::Offset;

/// A leaf under its low key. The low key's record, if it has one, belongs to the leaf.
#[derive(PartialEq, Eq)]
pub(in crate::engine) struct Separator {
    pub(super) key: SortKey,
    pub(super) low_key: LowKey,
    pub(super) leaf: Offset,
}

pub(super) trait InnerLevels: Send + Sync {
    fn find(&self, tree: &Btree, key: &SortKey, goal: Goal) -> Result<Offset>;

    /// The leaves before and after that of `key`, where they have the same parent.
    fn siblings(&self, tree: &Btree, key: &SortKey) -> Result<[Option<Offset>; 2]>;

    /// Adds leaves behind that of `key`, or in its place if `replace` is set; it then has a sibling
    /// before it, and `key` is its low key. On success the change must be committed.
    fn splice(
        &mut self,
        change: &mut TreeChange,
        key: &SortKey,
        replace: bool,
        new: Vec<Separator>,
    ) -> Result<()>;

    /// Merges or evens out the nodes above `key` that have fewer children than `least`, a share in
    /// thousandths, allows.
    fn rebalance(
        &mut self,
        _tree: &Btree,
        _writer: &mut Writer,
        _anchor: Anchor,
        _key: &SortKey,
        _least: u16,
    ) -> Result<()> {
        Ok(())
    }

    /// The most nodes that adding `new` leaves to `leaves` can allocate.
    fn worst_case_nodes(&self, _tree: &Btree, _leaves: u64, _new: u64) -> u64 {
        0
    }

    /// An estimate.
    fn dram_bytes(&self) -> u64 {
        0
    }
}
