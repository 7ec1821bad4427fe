//! Removes that depend on the order: of a range, and of the entry at either end.
//!
//! They pause the other writers, so that no key can come in between the look and the remove.

use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::Ordering::{Release, SeqCst};
use std::sync::atomic::{AtomicU64, fence};

use super::versioned::{self, Effect};
use super::{Index, log};
use crate::engine::{Chunk, Cursor, Direction, KeyBounds, KeyBuf, Precondition, Step};
use crate::error::Result;

/// Lets readers go on however the removal ends.
struct Removing<'a>(&'a AtomicU64);

impl Drop for Removing<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Release);
    }
}

impl Index {
    /// Shows `look` the key and value at one end of `bounds`, if there is one.
    fn end_of<T>(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        look: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        let mut cursor = Cursor::default();
        match self.step(bounds, direction, &mut cursor) {
            Step::Entry => Ok(Some(look(cursor.entry().0, cursor.entry().1))),
            Step::End => Ok(None),
            Step::Declined => self.end_of_node(bounds, direction, look),
        }
    }

    /// The same, having read every key of that node that may be within the bounds.
    fn end_of_node<T>(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        look: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        let mut chunk = Chunk::default();
        self.scan(bounds, direction, 1, &mut chunk)?;
        while chunk.is_empty()
            && let Some(resume) = chunk.resume.take()
        {
            let resume = resume.as_ref().map(KeyBuf::as_slice);
            let rest = match direction {
                Direction::Forward => (resume, bounds.1),
                Direction::Backward => (bounds.0, resume),
            };
            self.scan(rest, direction, 1, &mut chunk)?;
        }
        Ok(chunk.pop_first().map(|(key, value)| look(key, value)))
    }

    pub fn remove_range(&self, bounds: KeyBounds) -> Result<u64> {
        let (heap, mut writer) = (&*self.heap, versioned::sole_writer(&self.heap)?);
        // Keys are read only in the nodes at the ends, so damage is found while nothing has changed.
        let key_at =
            |direction| self.end_of_node(bounds, direction, |key, _| KeyBuf::from_slice(key));
        let Some((first, last)) = key_at(Direction::Forward)?.zip(key_at(Direction::Backward)?)
        else {
            return Ok(0);
        };
        self.engine.warm(&first, &last)?;
        self.as_commit_of_map(Effect::Removes((Included(&first), Included(&last))), || {
            let removing = Removing(&self.removals);
            self.removals.fetch_add(1, SeqCst);
            fence(Release);
            let removed =
                heap.poison_on_panic(|| log::remove_range(self, &mut writer, &first, &last));
            self.note_replacement(&writer);
            // Readers must not find part of it gone before all of it is durable.
            let durable = heap.memory.wait_durable(heap.memory.lsn());
            drop(removing);
            durable.and(removed)
        })
    }

    /// Removes the entry at one end, and gives what `decode` makes of it. If that fails, it stays.
    pub fn pop<T>(
        &self,
        direction: Direction,
        decode: impl Fn(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        loop {
            let copy = |key: &[u8], value: &[u8]| (KeyBuf::from_slice(key), value.to_vec());
            let Some((key, value)) = self.end_of((Unbounded, Unbounded), direction, copy)? else {
                // A pool that cannot be written says so, as it does for any remove.
                return self.heap.writer().enter().map(|()| None);
            };
            // The caller's code runs before the writers are paused.
            let (decoded, mut writer) =
                (decode(&key, &value)?, versioned::sole_writer(&self.heap)?);
            let is_same = |end: &[u8], its_value: &[u8]| (end, its_value) == (&key[..], &value[..]);
            if self.end_of((Unbounded, Unbounded), direction, is_same)? != Some(true) {
                continue;
            }
            let condition = Precondition::Holds(&Some(&value[..]));
            let outcome = self.as_commit_of_key(&mut writer, &key, None, condition, |writer| {
                self.write_as(writer, &key, None, condition)
            })?;
            drop(writer);
            if !outcome.applied() {
                return Err((self.heap.memory)
                    .corrupt(self.entry.at, "a lookup misses a key that a scan finds"));
            }
            return (self.heap.memory.wait_durable(outcome.lsn())).map(|()| Some(decoded));
        }
    }
}
