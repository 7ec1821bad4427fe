//! The walk along the leaves that tells a splitter how full each is.

use super::key::SortKey;
use super::split::Survey;
use super::{Body, Btree};
use crate::engine::slot::Goal;
use crate::error::Result;

impl Btree {
    /// Reads the header of every leaf, and the keys of the first and the last.
    pub(super) fn survey(&self, body: &Body) -> Result<Survey> {
        let mut leaf = self.locate(body, &SortKey::default(), Goal::At)?.leaf;
        let lowest = leaf.entries()?.into_iter().map(|entry| entry.key).min();
        let mut leaves = vec![(lowest.unwrap_or_default(), leaf.len())];
        while let Some(next) = leaf.next()? {
            let low = next.separator()?;
            if low <= leaves[leaves.len() - 1].0 {
                return Err(next.node.corrupt("the leaves are out of order"));
            }
            leaves.push((low, next.len()));
            leaf = next;
        }
        let keys = leaf.entries()?.into_iter().map(|entry| entry.key);
        Ok(Survey {
            highest: keys.fold(leaves[leaves.len() - 1].0.clone(), SortKey::max),
            leaves,
        })
    }
}
