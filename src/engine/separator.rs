//! A low key as DRAM keeps it: no more than its head, unless it is wide.

use super::KeyBuf;
use super::slot::{self, Goal, SlotLayout};
use crate::footprint;

/// It sorts as its key does.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Separator {
    head: u64,
    /// Empty for a narrow key.
    wide: Box<[u8]>,
}

impl Separator {
    pub fn new(layout: SlotLayout, key: &[u8]) -> Self {
        Self {
            head: slot::head(key),
            wide: layout.recorded(key).into(),
        }
    }

    pub fn key(&self, layout: SlotLayout) -> KeyBuf {
        match layout.narrow_width {
            Some(width) => KeyBuf::from_slice(&self.head.to_be_bytes()[..width]),
            None => KeyBuf::from_slice(&self.wide),
        }
    }

    /// Tells whether a search for `key` gets as far as the node of a separator.
    #[inline(always)]
    pub fn reached_by(layout: SlotLayout, key: &[u8], goal: Goal) -> impl Fn(&Self) -> bool + Copy {
        let (head, wide) = (slot::head(key), layout.recorded(key));
        move |separator| match (separator.head == head, goal) {
            (_, Goal::Last) => true,
            (false, _) => separator.head < head,
            (true, Goal::At) => *separator.wide <= *wide,
            (true, Goal::Before) => *separator.wide < *wide,
        }
    }

    /// What it has allocated.
    pub fn heap_bytes(&self) -> usize {
        footprint::allocation(self.wide.len())
    }
}
