//! Lookups.

use remanent_sys::cpu;
use smallvec::SmallVec;

use super::Hybrid;
use super::directory::Place;
use super::leaf::{Leaf, Lines};
use super::line;
use super::seek::Seek;
use super::shadow::Shadow;
use crate::engine::latch::Seen;
use crate::engine::slot::{Probe, Reference, bits};
use crate::engine::{Found, OnFound};
use crate::error::Result;
use crate::pool::Record;

/// After this many spoilt attempts a reader takes the latch, so that writers cannot starve it.
const OPTIMISTIC_ATTEMPTS: u32 = 8;
/// How many lookups go down the tree side by side.
pub(super) const GROUP: usize = 16;
/// A length read from a block that was being reused is not believed past this.
const UNCHECKED_BYTES: usize = 64 << 10;

/// What a reader can ask to learn whether it is still reading a consistent leaf.
#[derive(Clone, Copy)]
pub(super) struct Guard<'a>(Option<Seen<'a>>);

impl Guard<'_> {
    /// Whether to read a record's value: a long one is not, if the read is already spoilt and will
    /// be repeated.
    #[inline]
    pub fn admits(self, record: &Record) -> bool {
        record.value_len() <= UNCHECKED_BYTES || self.0.is_none_or(|seen| seen.is_current())
    }
}

impl Hybrid {
    #[inline(always)]
    pub(super) fn leaf<'a>(&'a self, shadow: Shadow<'a>) -> Result<Leaf<'a>> {
        Ok(Leaf {
            shadow,
            lines: Lines::at(&self.store.memory, shadow.at())?,
            layout: self.layout,
        })
    }

    /// The leaf that `seek` leads to, or `None` in a map without leaves.
    #[inline(always)]
    pub(super) fn locate(&self, seek: &Seek) -> Result<Option<(Shadow<'_>, Seen<'_>)>> {
        match self.directory.locate(&self.store, seek)? {
            Place::Leaf(shadow, seen) => Ok(Some((shadow, seen))),
            Place::Empty => Ok(None),
            Place::Closed => Err(self.dropped()),
        }
    }

    /// Runs `view` on a leaf until it has seen a consistent and durable one. An error from an
    /// inconsistent leaf means nothing, and is dropped with the rest.
    #[inline(always)]
    pub(super) fn read<T>(
        &self,
        seek: Seek,
        mut view: impl FnMut(&Leaf, Guard) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut attempts = 0;
        loop {
            let Some((shadow, seen)) = self.locate(&seek)? else {
                return Ok(None);
            };
            attempts += 1;
            let held = if attempts > OPTIMISTIC_ATTEMPTS {
                seen.try_lock()
            } else {
                None
            };
            let guard = Guard(held.is_none().then_some(seen));
            let outcome = self.leaf(shadow).and_then(|leaf| view(&leaf, guard));
            let ticket = shadow.ticket();
            if held.is_some() || seen.is_current() {
                drop(held);
                self.store.memory.settle(ticket)?;
                return outcome.map(Some);
            }
        }
    }

    #[inline(always)]
    fn value_in(
        &self,
        leaf: &Leaf,
        guard: Guard,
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
        let (store, mut buffer) = (&*self.store, Vec::new());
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
                        *descent = self.directory.step(store, above, &probe.seek())?;
                    }
                }
            }
            let mut leaves = [None; GROUP];
            for ((leaf, descent), probe) in leaves.iter_mut().zip(&*descents).zip(&probes) {
                *leaf = descent.and_then(|descent| descent.arrive(&store.arena));
                leaf.inspect(|(shadow, _)| {
                    shadow.prefetch(&store.memory, shadow.matching(probe.hash.print()))
                });
            }
            if self.layout.inline_width.is_none() {
                for (leaf, probe) in leaves.iter().zip(&probes) {
                    leaf.inspect(|(shadow, _)| self.prefetch_record(*shadow, probe));
                }
            }
            for (leaf, probe) in leaves.into_iter().zip(&probes) {
                let quick = leaf.and_then(|(shadow, seen)| {
                    let found = self.leaf(shadow).and_then(|leaf| {
                        self.value_in(&leaf, Guard(Some(seen)), probe, &mut buffer)
                    });
                    let ticket = shadow.ticket();
                    seen.is_current()
                        .then(|| store.memory.settle(ticket).and(found))
                });
                let found = quick.unwrap_or_else(|| self.lookup(probe.key, &mut buffer))?;
                each(found, &mut buffer)?;
            }
        }
        Ok(())
    }

    fn prefetch_record(&self, shadow: Shadow, probe: &Probe) {
        if let Some(slot) = bits(shadow.matching(probe.hash.print())).next()
            && let Ok(line) = self
                .leaf(shadow)
                .and_then(|leaf| leaf.lines.line(slot / line::SLOTS))
        {
            self.store
                .memory
                .prefetch(Reference(line.pair(slot % line::SLOTS).value).at(), 3);
        }
    }
}
