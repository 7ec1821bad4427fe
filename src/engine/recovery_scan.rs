//! The walk along a map's nodes that recovery and the deep check make, in every engine.
//!
//! The links can be followed by one thread only. So it does that for a round of nodes at a time, while
//! the other cores go through the entries of the round before.

use super::slot::{self, Reference, SlotLayout};
use super::slot_words::SlotWords;
use super::stored_nodes::StoredNodes;
use super::workers;
use crate::error::Result;
use crate::heap::{LONG_RECORD_BYTES, MarkBitmap};
use crate::memory::Memory;
use crate::offset::Offset;

/// Behind a long record, recovery takes so many for long too, and does not read them.
const UNREAD_RECORDS: u32 = 255;

/// A node whose header and low key have been verified and claimed.
pub(super) trait LinkedNode: Sync {
    fn next(&self) -> Option<Offset>;

    /// Its low key.
    fn separator(&self) -> &[u8];
}

/// The records of some nodes, which are yet to be claimed.
pub(super) struct RecordClaims<'a> {
    memory: &'a Memory,
    layout: SlotLayout,
    /// Whether this is a recovery, which takes the nodes' word for what it can.
    pub is_trusting: bool,
    must_verify: bool,
    /// Whether a damaged slot may point into a record that is left unread. What is not seen to be sound is then
    /// claimed by its front too, which is not believed if it lies inside another record.
    may_stray: bool,
    /// Offsets and lengths.
    measured: Vec<(Offset, u64)>,
    unread: Vec<Reference>,
    /// How many of the next are not read.
    to_skip: u32,
    longest_key: usize,
}

impl RecordClaims<'_> {
    /// Whether the next record will be left unread.
    #[inline]
    pub fn is_skipping(&self) -> bool {
        self.to_skip != 0
    }

    /// Adds the record, if there is one, of a live slot in the node at `at`.
    #[inline]
    pub fn add(&mut self, at: Offset, word: u64) -> Result<()> {
        if self.layout.inline_width.is_some() {
            return Ok(());
        }
        if self.layout.is_embedded(word) {
            let key_len = self.layout.embedded_key_len(self.memory, at, word)?;
            self.longest_key = self.longest_key.max(key_len);
            return Ok(());
        }
        if self.is_skipping() && self.layout.is_well_formed(word) {
            self.to_skip -= 1;
            self.unread.push(Reference(word));
        } else {
            let record = self.layout.value_record(self.memory, at, word)?;
            if self.must_verify {
                record.verify()?;
            }
            let is_long = self.is_trusting && record.bytes() >= LONG_RECORD_BYTES;
            match self.may_stray && (is_long || record.verify().is_err()) {
                true => self.unread.push(Reference(word)),
                false => self.measured.push((record.at(), record.bytes())),
            }
            self.to_skip = UNREAD_RECORDS * u32::from(is_long);
        }
        self.longest_key = self.longest_key.max(Reference(word).key_len());
        Ok(())
    }

    /// Whether a slot's key may lie from `start` to before `end`. Only its head is asked if the record will be
    /// left unread.
    #[inline]
    pub fn may_be_within(
        &self,
        words: &SlotWords,
        start: &[u8],
        end: Option<&[u8]>,
    ) -> Result<bool> {
        let (memory, layout, pair) = (self.memory, self.layout, words.pair);
        if pair.head & layout.unused_head_bits() != 0 {
            return Ok(false);
        }
        if self.is_skipping() && layout.is_wide() && words.embedded.is_none() {
            return Ok((slot::head(start)..=end.map_or(u64::MAX, slot::head)).contains(&pair.head));
        }
        Ok(!layout.is_below(memory, words, start)?
            && end.map_or(Ok(true), |end| layout.is_below(memory, words, end))?)
    }

    fn claim(&self, reached: &mut MarkBitmap) -> Result<()> {
        let memory = self.memory;
        (self.measured.iter()).try_for_each(|&(at, bytes)| reached.claim(memory, at, bytes))?;
        (self.unread.iter()).try_for_each(|it| reached.claim_front(memory, it.at(), it.key_len()))
    }
}

/// Claims the nodes from `first` on with `read_linked`, and has any thread `examine` each beside the next.
/// This thread then gets to `visit` the findings in key order.
pub(super) fn scan_nodes<M: StoredNodes, N: LinkedNode, T: Send>(
    map: &M,
    first: Offset,
    reached: &mut MarkBitmap,
    read_linked: impl Fn(Offset, &mut MarkBitmap) -> Result<N>,
    examine: impl Fn(&N, Option<&N>, &mut RecordClaims) -> Result<T> + Sync,
    mut visit: impl FnMut(&N, Option<&N>, T) -> Result<()>,
) -> Result<()> {
    let (heap, layout, longest_key) = map.parts();
    let (memory, is_trusting) = (&heap.memory, reached.is_for_recovery());
    // No key confirms the reference, and a damaged one would have a write free another index's block.
    let must_verify = reached.is_for_one_index && !layout.is_wide() && !M::SLOTS_HAVE_CHECKSUMS;
    let walk_behind = |node: &N, reached: &mut MarkBitmap| {
        let mut nodes = Vec::new();
        while let last = nodes.last().unwrap_or(node)
            && let Some(at) = last.next().filter(|_| nodes.len() < workers::round())
        {
            let next = read_linked(at, reached)?;
            if next.separator() <= last.separator() {
                return Err(memory.corrupt(at, M::DISORDER));
            }
            nodes.push(next);
        }
        Ok(nodes)
    };
    let mut round = vec![read_linked(first, reached)?];
    round.extend(walk_behind(&round[0], reached)?);
    while let Some(last) = round.last() {
        // Unless it ends the map, the last node begins the next round.
        let (count, mut onward) = (
            round.len() - usize::from(last.next().is_some()),
            Ok(Vec::new()),
        );
        let parts = workers::share(
            count,
            || onward = walk_behind(last, reached),
            |part| {
                let mut records = RecordClaims {
                    memory,
                    layout,
                    is_trusting,
                    must_verify,
                    may_stray: is_trusting && !M::SLOTS_HAVE_CHECKSUMS,
                    measured: Vec::new(),
                    unread: Vec::new(),
                    to_skip: 0,
                    longest_key: 0,
                };
                let found = part.map(|at| examine(&round[at], round.get(at + 1), &mut records));
                (found.collect::<Result<Vec<T>>>()).map(|found| (found, records))
            },
        );
        let (mut measured, mut unread, mut places) = (0, 0, 0..);
        for part in parts {
            let (findings, records) = part?;
            records.claim(reached)?;
            longest_key.note(records.longest_key);
            measured += records.measured.len();
            unread += records.unread.len();
            for (found, at) in findings.into_iter().zip(&mut places) {
                visit(&round[at], round.get(at + 1), found)?;
            }
        }
        if is_trusting && measured + unread != 0 {
            memory.set_read_ahead(measured > unread);
        }
        round.drain(..count);
        round.extend(onward?);
    }
    Ok(())
}
