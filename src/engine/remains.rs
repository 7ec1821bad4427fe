//! What can still be read of a map, in any engine.
//!
//! A node counts only if a link or the map's directory leads to it. The file is never searched, since a
//! freed node keeps its checksums, and its entries may have been removed since.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

use hashbrown::HashSet;
use smallvec::SmallVec;

use super::slot::{LowKey, Pair, Reference, SlotLayout};
use super::slot_words::SlotWords;
use super::stored_nodes::{Beyond, KnownNode, StoredNodes};
use super::{KeyBuf, confirm};
use crate::catalogued::Visit;
use crate::error::Result;
use crate::loss::{Flaw, Gap};
use crate::offset::Offset;

/// The keys from one low key up to the next that can be read.
#[derive(Default)]
pub(super) struct Segment {
    pub low_key: KeyBuf,
    pub nodes: SmallVec<[Offset; 1]>,
    /// Why some of its nodes are missing, if they are.
    broken: Option<Flaw>,
}

pub(super) struct Remains {
    /// Never empty.
    pub segments: Vec<Segment>,
    /// Slots that stand in front of the nodes, and `None` for keys that are gone: a buffer's
    /// entries, and what a log has yet to do.
    pub newer: BTreeMap<KeyBuf, Option<SlotWords>>,
    /// The first and last keys of ranges that a log has yet to remove.
    pub removed: Vec<(KeyBuf, KeyBuf)>,
    /// Why the buffer may have more.
    hidden: Option<Flaw>,
    /// The heads of entries that what is hidden may have replaced or removed.
    doubtful: Vec<RangeInclusive<u64>>,
}

/// The slots of a segment's keys, and where keys are missing.
pub(super) struct SegmentEntries {
    pub words: BTreeMap<KeyBuf, SlotWords>,
    pub gaps: Vec<Gap>,
}

/// Implements [`Ordered::salvage`](super::Ordered::salvage).
pub(super) fn salvage(map: &impl StoredNodes, visit: &mut Visit) -> Result<Vec<Gap>> {
    Remains::of(map)?.salvage(map, visit)
}

impl Remains {
    pub fn of(map: &impl StoredNodes) -> Result<Self> {
        let mut remains = Self {
            segments: vec![Segment::default()],
            newer: BTreeMap::new(),
            removed: Vec::new(),
            hidden: None,
            doubtful: Vec::new(),
        };
        let (mut seen, mut slots) = (HashSet::new(), Vec::new());
        let known = map.known_nodes().or_else(|error| {
            remains.segments[0].broken = Some(Flaw::of(error)?);
            Result::<_>::Ok(Vec::new())
        })?;
        for (index, &node) in known.iter().enumerate() {
            let end = known.get(index + 1).map_or(Offset::NONE, |next| next.at);
            if let Err(error) = remains.follow(map, node, end, &mut seen) {
                let last = remains.last();
                last.broken = Some(Flaw::of(error)?);
                // Where its range ends is not known, and so neither which of its entries are dead.
                if map.has_stale_entries() {
                    last.nodes.pop();
                }
            }
        }
        remains.hidden = map
            .read_buffered(&mut slots)
            .err()
            .map(Flaw::of)
            .transpose()?;
        remains.drop_outdated(map)?;
        for slot in slots {
            match key_of(map, &slot) {
                Ok(key) => _ = remains.newer.insert(key, Some(slot)),
                Err(error) => remains.hidden = Some(Flaw::of(error)?),
            }
        }
        Ok(remains)
    }

    fn drop_outdated(&mut self, map: &impl StoredNodes) -> Result<()> {
        let mut doubt = |heads, error| {
            self.doubtful.push(heads);
            Flaw::of(error).map(|flaw| self.hidden = Some(flaw))
        };
        let slots = match map.read_outdating() {
            Ok(slots) => slots,
            Err(error) => return doubt(0..=u64::MAX, error),
        };
        for slot in slots {
            match key_of(map, &slot) {
                Ok(key) => _ = self.newer.insert(key, None),
                Err(error) => doubt(slot.pair.head..=slot.pair.head, error)?,
            }
        }
        Ok(())
    }

    fn last(&mut self) -> &mut Segment {
        let last = self.segments.len() - 1;
        &mut self.segments[last]
    }

    /// Adds a node, and those behind it up to `end`.
    fn follow(
        &mut self,
        map: &impl StoredNodes,
        node: KnownNode,
        end: Offset,
        seen: &mut HashSet<Offset>,
    ) -> Result<()> {
        self.add(map, node.low_key, node.at, seen)?;
        let mut next = if node.must_follow {
            map.read_link(node.at)?.1
        } else {
            end
        };
        while next != end {
            let (low_key, after) = map.read_link(next)?;
            self.add(map, low_key, next, seen)?;
            next = after;
        }
        Ok(())
    }

    fn add(
        &mut self,
        map: &impl StoredNodes,
        low_key: LowKey,
        at: Offset,
        seen: &mut HashSet<Offset>,
    ) -> Result<()> {
        let (heap, layout, _) = map.parts();
        // A node whose low key has lost its record joins the one before it.
        let key = layout
            .read_low_key(&heap.memory, low_key)
            .ok()
            .filter(|_| !seen.is_empty());
        if !seen.insert(at) || key.as_ref().is_some_and(|key| *key <= self.last().low_key) {
            return Err(heap.memory.corrupt(at, "the nodes are out of order"));
        }
        self.segments.extend(key.map(|low_key| Segment {
            low_key,
            ..Segment::default()
        }));
        self.last().nodes.push(at);
        Ok(())
    }

    /// The number of the segment that owns a key.
    pub fn segment_of(&self, key: &[u8]) -> usize {
        self.segments[1..].partition_point(|segment| *segment.low_key <= *key)
    }

    pub fn read<M: StoredNodes>(&self, map: &M, index: usize) -> Result<SegmentEntries> {
        let (segment, memory) = (&self.segments[index], &map.parts().0.memory);
        let end = self.segments.get(index + 1).map(|next| &next.low_key);
        let whole = |flaw| Gap {
            start: if index == 0 {
                Unbounded
            } else {
                Included(segment.low_key.to_vec())
            },
            end: end.map_or(Unbounded, |end| Excluded(end.to_vec())),
            flaw,
        };
        let (mut words, mut gaps, mut slots) = (BTreeMap::new(), Vec::new(), Vec::new());
        let mut flaw = segment.broken.or(self.hidden);
        for &at in &segment.nodes {
            let beyond = map.read_slots(at, &mut slots).or_else(|error| {
                flaw = flaw.or(Some(Flaw::of(error)?));
                Result::<_>::Ok(Beyond::Dead)
            })?;
            slots.retain(|it| {
                !self
                    .doubtful
                    .iter()
                    .any(|heads| heads.contains(&it.pair.head))
            });
            for slot in slots.drain(..) {
                let pair = slot.pair;
                let is_misplaced = match key_of(map, &slot) {
                    Ok(key) if end.is_some_and(|end| key >= *end) => beyond == Beyond::Damaged,
                    Ok(key) if key < segment.low_key => true,
                    Ok(key) => {
                        // Which of two is the damaged one cannot be told.
                        let is_twice = words
                            .insert(key.clone(), slot)
                            .is_some_and(|other| other.pair.value != pair.value);
                        is_twice && words.remove(&key).is_some()
                    }
                    Err(error) if M::SLOTS_HAVE_CHECKSUMS && map.parts().1.is_wide() => {
                        gaps.push(narrowed(whole(Flaw::of(error)?), map.parts().1, pair));
                        false
                    }
                    Err(error) => {
                        flaw = flaw.or(Some(Flaw::of(error)?));
                        false
                    }
                };
                if is_misplaced && flaw.is_none() {
                    flaw = Some(Flaw::of(
                        memory.corrupt(at, "a node holds a key that is not its own"),
                    )?);
                }
            }
        }
        words.retain(|key, _| {
            !self
                .removed
                .iter()
                .any(|(first, last)| (first..=last).contains(&key))
        });
        for (key, slot) in self
            .newer
            .range::<KeyBuf, _>((Included(&segment.low_key), end.map_or(Unbounded, Excluded)))
        {
            match slot {
                Some(slot) => words.insert(key.clone(), slot.clone()),
                None => words.remove(key),
            };
        }
        Ok(SegmentEntries {
            words,
            gaps: flaw.map_or(gaps, |flaw| vec![whole(flaw)]),
        })
    }

    pub fn salvage(&self, map: &impl StoredNodes, visit: &mut Visit) -> Result<Vec<Gap>> {
        let (mut all, mut value) = (Vec::new(), Vec::new());
        map.parts().0.memory.set_read_ahead(true);
        for index in 0..self.segments.len() {
            let SegmentEntries { words, mut gaps } = self.read(map, index)?;
            for (key, slot) in words {
                let only = Included(&key[..]);
                match read_value(map, &key, &slot, &mut value) {
                    Ok(()) => visit(&key, &value)?,
                    Err(_) if gaps.iter().any(|gap| gap.overlaps((only, only))) => {}
                    Err(error) => gaps.push(Gap {
                        start: only.map(<[u8]>::to_vec),
                        end: only.map(<[u8]>::to_vec),
                        flaw: Flaw::of(error)?,
                    }),
                }
            }
            gaps.sort_by(|a, b| key_in(&a.start).cmp(key_in(&b.start)));
            gaps.dedup_by(|a, b| (&a.start, &a.end) == (&b.start, &b.end));
            gaps.into_iter().for_each(|gap| gap.append_to(&mut all));
        }
        Ok(all)
    }
}

fn key_in(bound: &Bound<Vec<u8>>) -> &[u8] {
    match bound {
        Included(key) | Excluded(key) => key,
        Unbounded => &[],
    }
}

/// Cuts a gap down to the wide keys that begin as a slot's does.
fn narrowed(mut gap: Gap, layout: SlotLayout, pair: Pair) -> Gap {
    let len = Reference(layout.tag_in(pair.value)).key_len();
    let front = pair.head.to_be_bytes()[..len.min(8)].to_vec();
    if len <= 8 {
        (gap.start, gap.end) = (Included(front.clone()), Included(front));
        return gap;
    }
    if *front > *key_in(&gap.start) {
        gap.start = Included(front);
    }
    let after = pair
        .head
        .checked_add(1)
        .map(|head| head.to_be_bytes()[..8 - head.trailing_zeros() as usize / 8].to_vec());
    if let Some(after) = after.filter(|after| gap.end == Unbounded || **after < *key_in(&gap.end)) {
        gap.end = Excluded(after);
    }
    gap
}

fn key_of(map: &impl StoredNodes, slot: &SlotWords) -> Result<KeyBuf> {
    let ((heap, layout, _), pair, mut key) = (map.parts(), slot.pair, Vec::new());
    match layout.narrow_width {
        Some(width) if pair.head & layout.unused_head_bits() == 0 => {
            return Ok(KeyBuf::from_slice(&pair.head.to_be_bytes()[..width]));
        }
        None if layout.is_well_formed(pair.value) => match &slot.embedded {
            Some(entry) => entry.read_confirmed_key(&heap.memory, &mut key)?,
            None => confirm::read_key(layout, &heap.memory, pair, &mut key)?,
        },
        _ => return Err(heap.memory.corrupt(Offset::NONE, "a slot is malformed")),
    }
    Ok(key.into())
}

/// Puts the value of a slot into `value`, verified.
pub(super) fn read_value(
    map: &impl StoredNodes,
    key: &[u8],
    slot: &SlotWords,
    value: &mut Vec<u8>,
) -> Result<()> {
    let ((heap, layout, _), word) = (map.parts(), slot.pair.value);
    value.clear();
    if let Some(entry) = &slot.embedded {
        return entry.read_value(&heap.memory, value);
    }
    match layout.inline_width {
        Some(width) => value.extend_from_slice(&word.to_le_bytes()[..width]),
        None => (layout.value_record(&heap.memory, Reference(word).at(), word)?)
            .read_value(layout.recorded(key), value)?,
    }
    Ok(())
}
