//! The short way for a lookup in a map whose entries have records.
//!
//! Like those in `words`, it is the general way without its retries and errors.

use remanent_sys::cpu;

use super::Hybrid;
use super::leaf::LeafLines;
use super::line::SLOTS;
use super::meta::LeafMeta;
use super::read::UNCHECKED_BYTES;
use crate::engine::Found;
use crate::engine::slot::{Probe, Reference, bits};
use crate::heap::Record;

/// How much of a value of unknown length is loaded together with its key.
const VALUE_BYTES_AHEAD: usize = 160;

impl Hybrid {
    /// The key's value, or that it has none; `None` to give up.
    #[inline(never)]
    pub(super) fn try_get_record(&self, key: &[u8], buffer: &mut Vec<u8>) -> Option<Option<Found>> {
        cpu::with_extensions(
            #[inline(always)]
            || {
                let (memory, probe) = (&self.heap.memory, self.layout.probe(key));
                let (meta, version) = self
                    .directory
                    .try_locate(&self.heap, &probe.seek())
                    .ok()??;
                let found =
                    match self.try_match(meta, &LeafLines::try_at(memory, meta.at())?, &probe)? {
                        Some(reference) => {
                            Some(self.try_read(reference, self.layout.recorded(key), buffer)?)
                        }
                        None => None,
                    };
                let lsn = meta.lsn();
                (version.is_current() && memory.is_durable(lsn)).then_some(found)
            },
        )
    }

    /// The record of the first slot that has the probe's head and tag, if any.
    #[inline(always)]
    fn try_match(
        &self,
        meta: LeafMeta,
        lines: &LeafLines,
        probe: &Probe,
    ) -> Option<Option<Reference>> {
        for slot in bits(meta.matching(probe.hash.fingerprint())) {
            let pair = lines.try_line(slot / SLOTS)?.pair(slot % SLOTS);
            if pair.head == probe.head && Reference(pair.value).tag() == probe.tag {
                return Some(Some(Reference(pair.value)));
            }
        }
        Some(None)
    }

    /// The value in a record, if that has this key.
    #[inline(always)]
    fn try_read(&self, reference: Reference, key: &[u8], buffer: &mut Vec<u8>) -> Option<Found> {
        let memory = &self.heap.memory;
        let ahead = self.value_width.unwrap_or(VALUE_BYTES_AHEAD);
        Record::prefetch_at(memory, reference.at(), key.len(), ahead);
        let record = reference.open_to_verify(memory)?;
        let (len, matched) = (record.value_len(), record.match_key(key)?);
        if len <= 8 && self.value_width == Some(len) {
            let mut word = [0; 8];
            record.copy_value(matched, &mut word[..len.next_multiple_of(8)])?;
            return Some(Found::Word(u64::from_le_bytes(word)));
        }
        if len > ahead {
            (len <= UNCHECKED_BYTES).then(|| record.prefetch())?;
        }
        buffer.clear();
        buffer.resize(len.next_multiple_of(8), 0);
        record.copy_value(matched, buffer)?;
        buffer.truncate(len);
        Some(Found::Buffer)
    }
}
