//! An inner node of the directory, in DRAM.
//!
//! | Words | Hold |
//! |---|---|
//! | 0 | the latch; its payload is the height and the number of children |
//! | 1 to 31 | the head of the low key of each child but the first, biased to sort as signed |
//! | 32 to 63 | the children |
//! | 64, 65 to 71 | wide keys only: the length and the bytes of a prefix that all low keys share |
//! | 72 to 103 | wide keys only: the low keys |
//!
//! The heads of wide keys are taken behind the shared prefix, so a search seldom has to read a
//! low key from the pool, however alike the keys begin.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use remanent_sys::cpu;
use smallvec::SmallVec;

use super::child::Child;
use super::seek::Seek;
use crate::engine::latch::{Latch, LatchGuard};
use crate::engine::slot::{self, Goal, LowKey, Reference};
use crate::error::Result;
use crate::heap::{Arena, NodeId};
use crate::memory::Memory;
use crate::offset::LINE_WORDS;

pub(super) const FANOUT: usize = 32;

const CHILDREN: usize = FANOUT;
const PREFIX_LEN: usize = CHILDREN + FANOUT;
const PREFIX: usize = PREFIX_LEN + 1;
const LOW_KEYS: usize = PREFIX_LEN + LINE_WORDS;
const NARROW_WORDS: usize = PREFIX_LEN;
const WIDE_WORDS: usize = LOW_KEYS + FANOUT;
const MAX_PREFIX_BYTES: usize = (LOW_KEYS - PREFIX) * 8;
const BIAS: u64 = 1 << 63;

/// A child, and the lowest key under it. Nobody looks at the low key of a node's first child.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Branch {
    pub low_key: LowKey,
    pub child: Child,
}

/// The branches of a node, with room for the one that splits it.
pub(super) type Branches = SmallVec<[Branch; 2 * FANOUT]>;

/// What a node's latch carries.
#[derive(Clone, Copy)]
pub(super) struct NodeHeader(pub u32);

impl NodeHeader {
    /// 1 where the children are leaves.
    #[inline]
    pub fn height(self) -> u32 {
        self.0 >> 8
    }

    #[inline]
    pub fn children(self) -> usize {
        (self.0 as u8).into()
    }
}

#[derive(Clone, Copy)]
pub(super) struct InnerNode<'a> {
    pub id: NodeId,
    /// For narrow keys the words past `NARROW_WORDS` belong to other nodes, and are not touched.
    words: &'a [AtomicU64; WIDE_WORDS],
    wide: bool,
}

impl<'a> InnerNode<'a> {
    #[inline]
    pub fn of(arena: &'a Arena, id: NodeId, wide: bool) -> Self {
        Self {
            id,
            words: arena.node(id),
            wide,
        }
    }

    fn lines(wide: bool) -> usize {
        (if wide { WIDE_WORDS } else { NARROW_WORDS }) / LINE_WORDS
    }

    pub fn allocate(arena: &'a Arena, wide: bool) -> Self {
        Self::of(arena, arena.allocate(Self::lines(wide)), wide)
    }

    pub fn free(self, arena: &Arena) {
        arena.free(self.id, Self::lines(self.wide));
    }

    #[inline]
    pub fn prefetch(arena: &Arena, id: NodeId, wide: bool) {
        if wide {
            arena.prefetch(id, LOW_KEYS)
        } else {
            arena.prefetch(id, NARROW_WORDS)
        }
    }

    #[inline]
    pub fn latch(self) -> Latch<'a> {
        Latch(&self.words[0])
    }

    /// The shape, for the holder of the directory's mutex.
    pub fn header(self) -> NodeHeader {
        NodeHeader(self.latch().payload())
    }

    #[inline(always)]
    pub fn child(self, index: usize) -> Child {
        Child(self.words[CHILDREN + index % FANOUT].load(Relaxed))
    }

    /// The low key of a child other than the first, in a node of narrow keys.
    #[inline(always)]
    pub fn narrow_low_key(self, index: usize) -> u64 {
        self.words[index % FANOUT].load(Relaxed) ^ BIAS
    }

    /// Starts to load the children, while the heads are being searched.
    #[inline(always)]
    pub fn prefetch_children(self) {
        for line in 0..FANOUT / LINE_WORDS {
            cpu::prefetch(&self.words[CHILDREN + line * LINE_WORDS]);
        }
    }

    /// The index of the child to follow. If the node is changing, any index or an error.
    #[inline(always)]
    pub fn search(self, memory: &Memory, header: NodeHeader, seek: &Seek) -> Result<usize> {
        match seek.goal {
            Goal::Last => Ok(header.children().saturating_sub(1)),
            _ if self.wide => self.search_wide(memory, header, seek),
            Goal::At => Ok(self.count_up_to(header, seek.head)),
            Goal::Before => Ok(self.count_below(seek.head)),
        }
    }

    /// How many low keys have a head below `head`.
    #[inline(always)]
    pub fn count_below(self, head: u64) -> usize {
        self.words
            .first_chunk()
            .map_or(0, |heads| cpu::count_below(heads, (head ^ BIAS) as i64))
    }

    #[inline(always)]
    fn count_up_to(self, header: NodeHeader, head: u64) -> usize {
        head.checked_add(1)
            .map_or(header.children().saturating_sub(1), |above| {
                self.count_below(above)
            })
    }

    fn search_wide(self, memory: &Memory, header: NodeHeader, seek: &Seek) -> Result<usize> {
        let prefix_len = (self.words[PREFIX_LEN].load(Relaxed) as usize).min(MAX_PREFIX_BYTES);
        let (front, rest) = seek.key.split_at(prefix_len.min(seek.key.len()));
        for (bytes, stored) in front.chunks(8).zip(&self.words[PREFIX..]) {
            let (head, stored) = (slot::head(bytes), stored.load(Relaxed));
            if head != stored {
                return Ok(if head < stored {
                    0
                } else {
                    header.children().saturating_sub(1)
                });
            }
        }
        if front.len() < prefix_len {
            return Ok(0);
        }
        let head = slot::head(rest);
        let mut low = self.count_below(head);
        if low + 1 >= FANOUT || self.words[low + 1].load(Relaxed) != head ^ BIAS {
            return Ok(low);
        }
        let mut high = self.count_up_to(header, head).min(FANOUT - 1);
        while low < high {
            let middle = (low + high).div_ceil(2);
            let order = Reference(self.words[LOW_KEYS + middle].load(Relaxed))
                .open(memory)?
                .compare_verified(seek.key)?;
            if order.is_lt() || order.is_eq() && seek.goal == Goal::At {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(low)
    }

    /// The node's content, for the holder of the directory's mutex.
    pub fn branches(self) -> Branches {
        let low_key = |index: usize| match index {
            0 => LowKey::LOWEST,
            _ if self.wide => LowKey(self.words[LOW_KEYS + index].load(Relaxed)),
            _ => LowKey(self.narrow_low_key(index)),
        };
        (0..self.header().children())
            .map(|index| Branch {
                low_key: low_key(index),
                child: self.child(index),
            })
            .collect()
    }

    /// Adds a child at `index`, which is not 0, without rewriting the rest. False if the node is
    /// full, or the low key, whose key is `key`, lacks the prefix that the others share.
    pub fn try_insert(self, index: usize, branch: Branch, key: &[u8]) -> bool {
        let (count, mut head) = (self.header().children(), branch.low_key.0);
        if count == FANOUT {
            return false;
        }
        if self.wide {
            let prefix_len = self.words[PREFIX_LEN].load(Relaxed) as usize;
            let Some((front, rest)) = key.split_at_checked(prefix_len) else {
                return false;
            };
            let mut prefix = front.chunks(8).zip(&self.words[PREFIX..]);
            // Without any prefix a rewrite may find one, which is worth it while that is cheap.
            if count < 4 || prefix.any(|(bytes, stored)| slot::head(bytes) != stored.load(Relaxed))
            {
                return false;
            }
            head = slot::head(rest);
        }
        let mut held = self.latch().lock();
        held.payload += 1;
        let columns = [
            (0, head ^ BIAS),
            (CHILDREN, branch.child.0),
            (LOW_KEYS, branch.low_key.0),
        ];
        for &(first, new) in &columns[..2 + usize::from(self.wide)] {
            let column = &self.words[first..][index..=count];
            column
                .windows(2)
                .rev()
                .for_each(|pair| pair[1].store(pair[0].load(Relaxed), Relaxed));
            column[0].store(new, Relaxed);
        }
        true
    }

    /// Replaces the node's content. Readers stay out until the result is dropped.
    pub fn write(
        self,
        memory: &Memory,
        height: u32,
        branches: &[Branch],
    ) -> Result<LatchGuard<'a>> {
        let mut words = [0; WIDE_WORDS];
        words[..FANOUT].fill(u64::MAX ^ BIAS);
        for (index, branch) in branches.iter().enumerate() {
            words[index] = branch.low_key.0 ^ BIAS;
            words[CHILDREN + index] = branch.child.0;
            words[LOW_KEYS + index] = branch.low_key.0;
        }
        if self.wide {
            Self::encode_wide_heads(memory, &branches[1..], &mut words)?;
        }
        let mut held = self.latch().lock();
        held.payload = height << 8 | branches.len() as u32;
        for (word, new) in self
            .words
            .iter()
            .zip(words)
            .take(Self::lines(self.wide) * LINE_WORDS)
            .skip(1)
        {
            word.store(new, Relaxed);
        }
        Ok(held)
    }

    fn encode_wide_heads(
        memory: &Memory,
        keyed: &[Branch],
        words: &mut [u64; WIDE_WORDS],
    ) -> Result<()> {
        let (Some(first), Some(last)) = (keyed.first(), keyed.last()) else {
            return Ok(());
        };
        keyed
            .iter()
            .for_each(|branch| memory.prefetch(Reference(branch.low_key.0).at(), 1));
        let read = |branch: &Branch, key: &mut Vec<u8>| {
            key.clear();
            Reference(branch.low_key.0)
                .open(memory)
                .and_then(|record| record.read_verified(key))
        };
        let (mut lowest, mut key) = (Vec::new(), Vec::new());
        read(first, &mut lowest)?;
        read(last, &mut key)?;
        let prefix = &lowest[..slot::common_prefix(&lowest, &key).min(MAX_PREFIX_BYTES)];
        words[PREFIX_LEN] = prefix.len() as u64;
        for (word, bytes) in words[PREFIX..].iter_mut().zip(prefix.chunks(8)) {
            *word = slot::head(bytes);
        }
        for (word, branch) in words[1..].iter_mut().zip(keyed) {
            read(branch, &mut key)?;
            *word = slot::head(key.get(prefix.len()..).unwrap_or_default()) ^ BIAS;
        }
        Ok(())
    }
}
