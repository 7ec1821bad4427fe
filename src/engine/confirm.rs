//! Confirming a wide key whose value is not wanted.
//!
//! A slot's hash lets one damaged key in 8,192 through. The record's checksum does not, but it covers
//! the value too. So behind a long value it is consulted only for the few keys that one flipped bit could
//! have made of another with the same hash. Damage to the value alone is no reason to fail: the key still
//! steers rightly, and its neighbours must stay within reach.

use super::Found;
use super::slot::{self, Pair, Reference, SlotLayout};
use crate::error::Result;
use crate::heap::Record;
use crate::memory::Memory;

/// The longest value that is always read to confirm its key.
pub(super) const SHORT_VALUE_BYTES: usize = 64;

/// For a key that a lookup has found, in `record` if it has one.
pub(super) fn found_key(memory: &Memory, record: Option<Record>, key: &[u8]) -> Result<()> {
    record.map_or(Ok(()), |record| confirm(memory, record, key))
}

/// The answer of a lookup that has found this value word and record. Without a buffer the value is not
/// copied.
#[inline(always)]
pub(super) fn found(
    memory: &Memory,
    layout: SlotLayout,
    key: &[u8],
    (word, record): (u64, Option<Record>),
    buffer: Option<&mut Vec<u8>>,
) -> Result<Found> {
    let Some((record, buffer)) = record.zip(buffer) else {
        found_key(memory, record.filter(|_| layout.is_wide()), key)?;
        return Ok(Found::Word(word));
    };
    buffer.clear();
    record.read_value(layout.recorded(key), buffer)?;
    Ok(Found::Buffer)
}

/// For a key that has been read from the record behind a value word.
#[inline]
pub(super) fn sorted_key(memory: &Memory, word: u64, key: &[u8]) -> Result<()> {
    confirm(memory, Reference(word).open(memory)?, key)
}

/// Appends the wide key of a slot, held to the slot and confirmed.
#[inline(always)]
pub(super) fn read_key(
    layout: SlotLayout,
    memory: &Memory,
    pair: Pair,
    out: &mut Vec<u8>,
) -> Result<()> {
    let (record, start) = (Reference(pair.value).open(memory)?, out.len());
    if record.value_len() <= SHORT_VALUE_BYTES {
        // One pass does for a sound record.
        out.resize(start + record.body_bytes(), 0);
        let copied = record.copy_body(&mut out[start..], None);
        out.truncate(start + copied.as_ref().map_or(0, |(key, _)| key.end));
        if copied.is_some() && slot::head(&out[start..]) == pair.head {
            return Ok(());
        }
        out.truncate(start);
    }
    layout.read_wide_key(memory, pair, out)?;
    confirm(memory, record, &out[start..])
}

#[inline]
fn confirm(memory: &Memory, record: Record, key: &[u8]) -> Result<()> {
    let is_in_doubt = record.value_len() <= SHORT_VALUE_BYTES || slot::may_have_twin(key);
    if !is_in_doubt || record.agrees_with(key) || !is_to_blame(record, key) {
        return Ok(());
    }
    Err(memory.corrupt(record.at(), "a record's key is damaged"))
}

/// Whether a record that fails its checksum would pass with one bit of its key flipped.
#[cold]
fn is_to_blame(record: Record, key: &[u8]) -> bool {
    let (tag, mut other) = (slot::tag(key), key.to_vec());
    (0..8 * key.len()).any(|bit| {
        other[bit / 8] ^= 1 << (bit % 8);
        let was_stored = slot::tag(&other) == tag && record.agrees_with(&other);
        other[bit / 8] ^= 1 << (bit % 8);
        was_stored
    })
}
