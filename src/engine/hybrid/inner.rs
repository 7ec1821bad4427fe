//! An inner node of the directory, in DRAM.
//!
//! | Words | Hold |
//! |---|---|
//! | 0 | the latch; its payload is the height and the number of children |
//! | 1 to 31 | the head of the low key of each child but the first, biased to sort as signed |
//! | 32 to 63 | the children |
//! | 64, 65 to 71 | wide keys only: the length and the bytes of a prefix that all low keys share |
//! | 72 to 103 | wide keys only: the low keys |
//! | 104 to 231 | wide keys only: the *tail* of each low key, the 32 bytes behind its head |
//!
//! The heads of wide keys are taken behind the shared prefix, and the tails decide among equal heads.
//! So a search seldom has to read a low key from the pool, however alike the keys begin.

use std::cmp::Ordering;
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
const TAILS: usize = LOW_KEYS + FANOUT;
const TAIL_WORDS: usize = 4;
const WIDE_WORDS: usize = TAILS + FANOUT * TAIL_WORDS;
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

    /// Any other node has a child.
    pub fn is_cold(self) -> bool {
        self.children() == 0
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

    /// A node whose latch stays held until it is written.
    pub fn allocate_cold(arena: &'a Arena, wide: bool, height: u32) -> Self {
        let node = Self::allocate(arena, wide);
        let mut held = node.latch().lock();
        held.payload = height << 8;
        held.leave_held();
        node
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

    #[inline(always)]
    fn search_wide(self, memory: &Memory, header: NodeHeader, seek: &Seek) -> Result<usize> {
        let prefix_len = (self.words[PREFIX_LEN].load(Relaxed) as usize).min(MAX_PREFIX_BYTES);
        match self.compare_prefix(prefix_len, seek) {
            Ordering::Less => return Ok(0),
            Ordering::Greater => return Ok(header.children().saturating_sub(1)),
            Ordering::Equal => {}
        }
        let head = seek.word_at(prefix_len);
        let low = self.count_below(head);
        if low + 1 >= FANOUT || self.words[low + 1].load(Relaxed) != head ^ BIAS {
            return Ok(low);
        }
        let high = self.count_up_to(header, head).min(FANOUT - 1);
        self.search_tails(memory, seek, prefix_len, low, high)
    }

    /// How the front of a key compares with the prefix that the low keys share.
    #[inline(always)]
    fn compare_prefix(self, prefix_len: usize, seek: &Seek) -> Ordering {
        let prefix = &self.words[PREFIX..LOW_KEYS];
        for (depth, stored) in (0..prefix_len).step_by(8).zip(prefix) {
            let unused_bits = 8 * (depth + 8).saturating_sub(prefix_len);
            let (word, stored) = (
                seek.word_at(depth) >> unused_bits << unused_bits,
                stored.load(Relaxed),
            );
            if word != stored {
                return word.cmp(&stored);
            }
        }
        seek.key.len().min(prefix_len).cmp(&prefix_len)
    }

    /// The child from `low` to `high`, given that the low keys after `low` all have the key's head.
    #[inline(never)]
    fn search_tails(
        self,
        memory: &Memory,
        seek: &Seek,
        prefix_len: usize,
        mut low: usize,
        high: usize,
    ) -> Result<usize> {
        let tails = self.words[TAILS..].as_chunks::<TAIL_WORDS>().0;
        (low..=high)
            .step_by(2)
            .for_each(|index| cpu::prefetch(&tails[(index + 1) % FANOUT]));
        let halves = |[a, b, c, d]: [u64; TAIL_WORDS]| {
            [(a, b), (c, d)].map(|(high, low)| u128::from(high) << 64 | u128::from(low))
        };
        let (tail, mut left) = (halves(tail_of(seek, prefix_len)), high.saturating_sub(low));
        while left > 0 {
            let middle = (low + left.div_ceil(2)) % FANOUT;
            let stored = halves(tails[middle].each_ref().map(|word| word.load(Relaxed)));
            let mut is_passed =
                (stored[0] < tail[0]) | (stored[0] == tail[0]) & (stored[1] < tail[1]);
            if stored == tail {
                let low_key =
                    Reference(self.words[LOW_KEYS + middle].load(Relaxed)).open(memory)?;
                let order = low_key.compare_verified(seek.key)?;
                is_passed = order.is_lt() || order.is_eq() && seek.goal == Goal::At;
            }
            low = std::hint::select_unpredictable(is_passed, middle, low);
            left /= 2;
        }
        Ok(low)
    }

    /// This and the node's content are for the holder of the directory's mutex.
    pub fn low_key(self, index: usize) -> LowKey {
        match index {
            0 => LowKey::LOWEST,
            _ if self.wide => LowKey(self.words[LOW_KEYS + index].load(Relaxed)),
            _ => LowKey(self.narrow_low_key(index)),
        }
    }

    pub fn branches(self) -> Branches {
        (0..self.header().children())
            .map(|index| Branch {
                low_key: self.low_key(index),
                child: self.child(index),
            })
            .collect()
    }

    /// Adds a child at `index`, which is not 0, without rewriting the rest. False if the node is
    /// full, or the low key, which `seek` has, lacks the prefix that the others share.
    pub fn try_insert(self, index: usize, branch: Branch, seek: &Seek) -> bool {
        let count = self.header().children();
        let prefix_len = if self.wide {
            self.words[PREFIX_LEN].load(Relaxed) as usize
        } else {
            0
        };
        // Without any prefix a rewrite may find one, which is worth it while that is cheap.
        if count == FANOUT
            || self.wide && (count < 4 || self.compare_prefix(prefix_len, seek).is_ne())
        {
            return false;
        }
        let mut held = self.latch().lock();
        held.payload += 1;
        let insert = |column: usize, new: &[u64]| {
            let moved = &self.words[column + index * new.len()..column + (count + 1) * new.len()];
            for (from, to) in moved.iter().zip(&moved[new.len()..]).rev() {
                to.store(from.load(Relaxed), Relaxed);
            }
            (moved.iter().zip(new)).for_each(|(word, &new)| word.store(new, Relaxed));
        };
        insert(0, &[seek.word_at(prefix_len) ^ BIAS]);
        insert(CHILDREN, &[branch.child.0]);
        if self.wide {
            insert(LOW_KEYS, &[branch.low_key.0]);
            insert(TAILS, &tail_of(seek, prefix_len));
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
        for branch in branches[1..].iter().filter(|_| self.wide) {
            memory.prefetch(Reference(branch.low_key.0).at(), 1);
        }
        let read_key = |index: usize, key: &mut Vec<u8>| {
            Reference(branches[index].low_key.0)
                .open(memory)?
                .read_verified(key)
        };
        self.write_with(height, branches, read_key, Latch::lock)
    }

    /// The same with each wide low key appended by `read_key`, and the latch got by `hold`.
    pub fn write_with(
        self,
        height: u32,
        branches: &[Branch],
        read_key: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
        hold: impl FnOnce(Latch<'a>) -> LatchGuard<'a>,
    ) -> Result<LatchGuard<'a>> {
        let mut words = [0; WIDE_WORDS];
        words[..FANOUT].fill(u64::MAX ^ BIAS);
        for (index, branch) in branches.iter().enumerate() {
            words[index] = branch.low_key.0 ^ BIAS;
            words[CHILDREN + index] = branch.child.0;
            words[LOW_KEYS + index] = branch.low_key.0;
        }
        if self.wide && branches.len() > 1 {
            Self::encode_wide_heads(branches.len(), read_key, &mut words)?;
        }
        let mut held = hold(self.latch());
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
        children: usize,
        read_key: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
        words: &mut [u64; WIDE_WORDS],
    ) -> Result<()> {
        let read = |index, key: &mut Vec<u8>| {
            key.clear();
            read_key(index, key)
        };
        let (mut lowest, mut key) = (Vec::new(), Vec::new());
        read(1, &mut lowest)?;
        read(children - 1, &mut key)?;
        let prefix = &lowest[..slot::common_prefix(&lowest, &key).min(MAX_PREFIX_BYTES)];
        words[PREFIX_LEN] = prefix.len() as u64;
        for (word, bytes) in words[PREFIX..].iter_mut().zip(prefix.chunks(8)) {
            *word = slot::head(bytes);
        }
        for index in 1..children {
            read(index, &mut key)?;
            let seek = Seek::new(&key, Goal::At);
            words[index] = seek.word_at(prefix.len()) ^ BIAS;
            words[TAILS + index * TAIL_WORDS..][..TAIL_WORDS]
                .copy_from_slice(&tail_of(&seek, prefix.len()));
        }
        Ok(())
    }
}

#[inline(always)]
fn tail_of(seek: &Seek, prefix_len: usize) -> [u64; TAIL_WORDS] {
    std::array::from_fn(|index| seek.word_at(prefix_len + 8 + 8 * index))
}
