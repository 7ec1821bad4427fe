//! How an inner node refers to what is below it.

use super::geometry::LEAF_BYTES;
use crate::heap::NodeId;
use crate::offset::Offset;

/// A node in DRAM and, if it is a leaf's, the leaf's number, so that both can be loaded at once.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Child(pub(super) u64);

impl Child {
    #[inline(always)]
    pub fn inner(id: NodeId) -> Self {
        Self(id.0.into())
    }

    pub fn leaf(meta: NodeId, number: u32) -> Self {
        Self(u64::from(number) << 32 | u64::from(meta.0))
    }

    #[inline(always)]
    pub fn id(self) -> NodeId {
        NodeId(self.0 as u32)
    }

    #[inline(always)]
    pub fn leaf_number(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Where the leaf is, if this is one. No leaf is at offset zero.
    #[inline(always)]
    pub fn leaf_at(self) -> Option<Offset> {
        (self.0 >> 32 != 0).then_some(Offset((self.0 >> 32) * LEAF_BYTES))
    }
}
