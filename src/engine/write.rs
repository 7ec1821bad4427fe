//! What a write does in every engine: its record, its precondition and its outcome.

use super::node_list::NodeList;
use super::slot::{Probe, SlotLayout};
use crate::checksum::word_of;
use crate::error::{Error, Result};
use crate::heap::{Record, Writer};
use crate::memory::{Lsn, Memory};

/// A key, and the value word for its slot or `None` to remove it.
#[derive(Clone, Copy)]
pub(crate) struct SlotWrite<'a> {
    pub key: &'a [u8],
    pub word: Option<u64>,
    /// The value, which is looked at only if the word is that of an embedded entry.
    pub value: &'a [u8],
}

/// When a write applies. It is one word, for the same reason as [`WriteOutcome`].
#[derive(Clone, Copy)]
pub(crate) enum Precondition<'a> {
    Always,
    /// Only if the key has this value, or is absent for `None`.
    Holds(&'a Option<&'a [u8]>),
}

impl Precondition<'_> {
    /// Whether the write applies to a key that has this value, or none.
    pub fn allows(self, value: Option<&[u8]>) -> bool {
        !matches!(self, Self::Holds(expected) if *expected != value)
    }

    /// Whether the write applies to a key that the map lacks.
    #[inline]
    pub(super) fn allows_absent(self) -> bool {
        !matches!(self, Self::Holds(Some(_)))
    }

    /// Whether the write applies, given the key's value word and record if the map has the key.
    #[inline(always)]
    pub(super) fn is_met(
        self,
        layout: SlotLayout,
        key: &[u8],
        found: Option<(u64, Option<Record>)>,
    ) -> Result<bool> {
        match (self, found) {
            (_, None) => Ok(self.allows_absent()),
            (Self::Always, _) => Ok(true),
            (Self::Holds(None), _) => Ok(false),
            (Self::Holds(Some(expected)), Some((word, None))) => Ok(word == word_of(expected)),
            (Self::Holds(Some(expected)), Some((_, Some(record)))) => {
                let mut value = Vec::new();
                record.read_value(layout.recorded(key), &mut value)?;
                Ok(value == *expected)
            }
        }
    }
}

/// What a write did. It is one word because a wider value is copied with wider loads than it was
/// stored with, and right after a fence such a load waits for the flush.
#[derive(Clone, Copy)]
pub(crate) struct WriteOutcome(u64);

impl WriteOutcome {
    #[inline]
    pub(super) fn new(applied: bool, was_present: bool, lsn: Lsn) -> Self {
        Self(lsn.0 << 2 | u64::from(was_present) << 1 | u64::from(applied))
    }

    #[inline]
    pub fn applied(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    pub fn was_present(self) -> bool {
        self.0 & 2 != 0
    }

    /// How many entries it has added, given whether it was an insert.
    #[inline]
    pub fn added(self, inserts: bool) -> i64 {
        i64::from(self.applied()) * (i64::from(inserts) - i64::from(self.was_present()))
    }

    /// The caller may learn of the write once this is durable.
    #[inline]
    pub fn lsn(self) -> Lsn {
        Lsn(self.0 >> 2)
    }
}

/// Runs `change` with the word that the key's slot is to hold, or `None` for a remove.
///
/// A value that does not fit the word goes to a new record, which is flushed but not fenced. It is
/// freed again if the change does not take it.
#[inline(always)]
#[track_caller]
pub(super) fn with_new_record(
    map: &impl NodeList,
    writer: &mut Writer,
    probe: &Probe,
    value: Option<&[u8]>,
    change: impl FnOnce(&mut Writer, Option<u64>) -> Result<WriteOutcome>,
) -> Result<WriteOutcome> {
    let (heap, layout, longest_key) = map.parts();
    longest_key.note(probe.key.len());
    let Some(value) = value else {
        return change(writer, None);
    };
    writer.enter()?;
    let word = layout.make_value(writer, probe, value)?;
    let outcome = change(writer, Some(word));
    layout.free_unless_taken(&heap.memory, writer, word, &outcome);
    outcome
}

impl SlotLayout {
    /// Frees the record behind a value word that a write was given, unless its slot may refer to it.
    #[inline(always)]
    pub fn free_unless_taken(
        self,
        memory: &Memory,
        writer: &mut Writer,
        word: u64,
        outcome: &Result<WriteOutcome>,
    ) {
        let unused = match outcome {
            Ok(outcome) => !outcome.applied(),
            // A change that met damage may have committed first, so its record stays until the next open.
            Err(Error::Corrupt { .. }) if self.has_record(word) => return writer.note_leak(),
            Err(_) => true,
        };
        if unused {
            self.free_value(memory, writer, word);
        }
    }
}
