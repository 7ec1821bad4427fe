//! Lookups.

use remanent_sys::cpu;
use smallvec::SmallVec;

use super::descent::Destination;
use super::leaf::{Leaf, LeafLines};
use super::meta::LeafMeta;
use super::seek::Seek;
use super::{Hybrid, line};
use crate::engine::latch::Version;
use crate::engine::slot::{Goal, Probe, Reference, bits};
use crate::engine::{Found, KeyBuf, OnFound};
use crate::error::Result;
use crate::heap::Record;
use crate::memory::Lsn;
use crate::offset::Offset;

/// After this many spoilt attempts a reader takes the latch, so that writers cannot starve it.
const OPTIMISTIC_ATTEMPTS: u32 = 8;
/// How many lookups go down the tree side by side.
pub(super) const GROUP: usize = 16;
/// A length read from a block that was being reused is not believed past this.
pub(super) const UNCHECKED_BYTES: usize = 64 << 10;

/// What a reader can ask to learn whether it is still reading a consistent leaf.
#[derive(Clone, Copy)]
pub(super) struct ReadGuard<'a>(Option<Version<'a>>);

impl ReadGuard<'_> {
    /// Whether to read a record's value: a long one is not, if the read is already spoilt and will
    /// be repeated.
    #[inline]
    pub fn admits(self, record: &Record) -> bool {
        record.value_len() <= UNCHECKED_BYTES || {
            record.memory().expect_long_reads();
            self.0.is_none_or(|version| version.is_current())
        }
    }
}

impl Hybrid {
    #[inline(always)]
    pub(super) fn leaf<'a>(&'a self, meta: LeafMeta<'a>) -> Result<Leaf<'a>> {
        Ok(Leaf {
            meta,
            lines: LeafLines::at(&self.heap.memory, meta.at())?,
            layout: self.layout,
        })
    }

    /// The leaf that `seek` leads to, or `None` in a map without leaves.
    #[inline(always)]
    pub(super) fn locate(&self, seek: &Seek) -> Result<Option<(LeafMeta<'_>, Version<'_>)>> {
        match self.directory.locate(&self.heap, seek)? {
            Destination::Leaf(meta, version) => Ok(Some((meta, version))),
            Destination::Empty => Ok(None),
            Destination::Closed => Err(self.dropped()),
        }
    }

    /// Runs `view` on a leaf until it has seen a consistent and durable one. An error from an
    /// inconsistent leaf means nothing, and is dropped with the rest.
    #[inline(always)]
    pub(super) fn read<T>(
        &self,
        seek: Seek,
        view: impl FnMut(&Leaf, ReadGuard) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some((outcome, lsn)) = self.read_unsynced(seek, view)? else {
            return Ok(None);
        };
        self.heap.memory.wait_durable(lsn)?;
        outcome.map(Some)
    }

    /// The same for a writer, whose own change will be durable no sooner than what it saw.
    #[inline(always)]
    fn read_unsynced<T>(
        &self,
        seek: Seek,
        mut view: impl FnMut(&Leaf, ReadGuard) -> Result<T>,
    ) -> Result<Option<(Result<T>, Lsn)>> {
        let mut attempts = 0;
        loop {
            let Some((meta, version)) = self.locate(&seek)? else {
                return Ok(None);
            };
            attempts += 1;
            let held = if attempts > OPTIMISTIC_ATTEMPTS {
                version.try_lock()
            } else {
                None
            };
            let guard = ReadGuard(held.is_none().then_some(version));
            let outcome = self.leaf(meta).and_then(|leaf| view(&leaf, guard));
            let lsn = meta.lsn();
            if held.is_some() || version.is_current() {
                return Ok(Some((outcome, lsn)));
            }
        }
    }

    /// The low key behind the leaf that owns `key`, if there is one.
    pub(super) fn next_low_key(&self, key: &[u8]) -> Result<Option<KeyBuf>> {
        let seek = Seek::new(key, Goal::At);
        let next = self.read_unsynced(seek, |leaf, _| {
            self.low_key_after(leaf.lines.header()?.next, &seek)
        });
        next?.map_or(Ok(None), |(next, _)| next)
    }

    /// The low key of `next`, to which the leaf that `seek` leads to is linked.
    pub(super) fn low_key_after(&self, next: Offset, seek: &Seek) -> Result<Option<KeyBuf>> {
        let memory = &self.heap.memory;
        if next.is_none() {
            return Ok(None);
        }
        // Damage to that leaf is no reason to fail in this one.
        let low_key = (LeafLines::at(memory, next).and_then(|next| next.unlatched_header()))
            .map(|header| header.low_key)
            .or_else(|error| self.directory.end_of_leaf(&self.heap, seek)?.ok_or(error))?;
        match self.layout.read_low_key(memory, low_key)? {
            low_key if *low_key > *seek.key => Ok(Some(low_key)),
            _ => Err(memory.corrupt(next, "the leaves are out of order")),
        }
    }

    #[inline(always)]
    fn value_in(
        &self,
        leaf: &Leaf,
        guard: ReadGuard,
        probe: &Probe,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Found>> {
        let Some(hit) = leaf.find(probe)? else {
            return Ok(None);
        };
        let Some(record) = hit.record else {
            return Ok(Some(Found::Word(hit.value)));
        };
        record.prefetch();
        buffer.clear();
        if guard.admits(&record) {
            record.read_value(self.layout.recorded(probe.key), buffer)?;
        }
        Ok(Some(Found::Buffer))
    }

    #[inline(never)]
    pub(super) fn lookup(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        let probe = self.layout.probe(key);
        Ok(self
            .read(probe.seek(), |leaf, guard| {
                self.value_in(leaf, guard, &probe, buffer)
            })?
            .flatten())
    }

    /// Takes a group of lookups through each level in turn, so that their cache misses overlap.
    /// One that meets a writer starts again by itself.
    pub(super) fn lookup_many(&self, keys: &[&[u8]], each: &mut OnFound) -> Result<()> {
        let (heap, mut buffer) = (&*self.heap, Vec::new());
        for group in keys.chunks(GROUP) {
            let words = cpu::with_extensions(
                #[inline(always)]
                || self.try_get_words(group),
            );
            if let Some(words) = words {
                (words[..group.len()].iter())
                    .try_for_each(|word| each(word.map(Found::Word), &mut buffer))?;
                continue;
            }
            let probes: SmallVec<[Probe; GROUP]> =
                group.iter().map(|key| self.layout.probe(key)).collect();
            let mut descents = [self.directory.start(); GROUP];
            let descents = &mut descents[..probes.len()];
            while descents
                .iter()
                .flatten()
                .any(|descent| descent.child.leaf_at().is_none())
            {
                for (descent, probe) in descents.iter_mut().zip(&probes) {
                    if let Some(above) = descent.filter(|descent| descent.child.leaf_at().is_none())
                    {
                        *descent = self.directory.step(heap, above, &probe.seek())?;
                    }
                }
            }
            let mut leaves = [None; GROUP];
            for ((leaf, descent), probe) in leaves.iter_mut().zip(&*descents).zip(&probes) {
                *leaf = descent.and_then(|descent| descent.arrive(&heap.arena));
                leaf.inspect(|(meta, _)| {
                    meta.prefetch(&heap.memory, meta.matching(probe.hash.fingerprint()))
                });
            }
            if self.layout.inline_width.is_none() {
                for (leaf, probe) in leaves.iter().zip(&probes) {
                    leaf.inspect(|(meta, _)| self.prefetch_record(*meta, probe));
                }
            }
            for (leaf, probe) in leaves.into_iter().zip(&probes) {
                let quick = leaf.and_then(|(meta, version)| {
                    let found = self.leaf(meta).and_then(|leaf| {
                        self.value_in(&leaf, ReadGuard(Some(version)), probe, &mut buffer)
                    });
                    let lsn = meta.lsn();
                    version
                        .is_current()
                        .then(|| heap.memory.wait_durable(lsn).and(found))
                });
                let found = quick.unwrap_or_else(|| self.lookup(probe.key, &mut buffer))?;
                each(found, &mut buffer)?;
            }
        }
        Ok(())
    }

    fn prefetch_record(&self, meta: LeafMeta, probe: &Probe) {
        if let Some(slot) = bits(meta.matching(probe.hash.fingerprint())).next()
            && let Ok(line) = self
                .leaf(meta)
                .and_then(|leaf| leaf.lines.line(slot / line::SLOTS))
        {
            self.heap
                .memory
                .prefetch(Reference(line.pair(slot % line::SLOTS).value).at(), 3);
        }
    }
}
