//! Inner nodes in DRAM, rebuilt from the leaves on open. They cost the pool no write.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use super::{InnerLevels, Separator};
use crate::engine::btree::Btree;
use crate::engine::btree::commit::TreeChange;
use crate::engine::btree::key::SortKey;
use crate::engine::slot::Goal;
use crate::error::Result;
use crate::offset::Offset;

pub(in crate::engine::btree) struct InDram {
    first: Offset,
    leaves: BTreeMap<SortKey, Offset>,
    key_bytes: usize,
}

impl InDram {
    pub fn new(first: Offset, leaves: Vec<Separator>) -> Self {
        Self {
            first,
            key_bytes: leaves.iter().map(|leaf| leaf.key.wide.len()).sum(),
            leaves: leaves
                .into_iter()
                .map(|leaf| (leaf.key, leaf.leaf))
                .collect(),
        }
    }
}

impl InnerLevels for InDram {
    fn find(&self, _: &Btree, key: &SortKey, goal: Goal) -> Result<Offset> {
        let found = match goal {
            Goal::At => self.leaves.range(..=key).next_back(),
            Goal::Before => self.leaves.range(..key).next_back(),
            Goal::Last => self.leaves.last_key_value(),
        };
        Ok(found.map_or(self.first, |(_, &leaf)| leaf))
    }

    fn siblings(&self, _: &Btree, key: &SortKey) -> Result<[Option<Offset>; 2]> {
        let before = self.leaves.range(..=key).nth_back(1);
        let after = self.leaves.range((Excluded(key), Unbounded)).next();
        Ok([before, after].map(|sibling| sibling.map(|(_, &leaf)| leaf)))
    }

    fn splice(
        &mut self,
        _: &mut TreeChange,
        key: &SortKey,
        replace: bool,
        new: Vec<Separator>,
    ) -> Result<()> {
        if replace && self.leaves.remove(key).is_some() {
            self.key_bytes -= key.wide.len();
        }
        for leaf in new {
            self.key_bytes += leaf.key.wide.len();
            self.leaves.insert(leaf.key, leaf.leaf);
        }
        Ok(())
    }

    fn dram_bytes(&self) -> u64 {
        // The map's nodes are about two thirds full.
        (self.leaves.len() * size_of::<(SortKey, Offset)>() * 3 / 2 + self.key_bytes) as u64
    }
}
