//! One sealed word for each lane, which leads to the log of the commit that is under way in it.
//!
//! They are made for the first such commit, and go when the pool is closed or recovered. Meanwhile their
//! entry stands before every index in the catalog, so a release that would not replay those logs refuses
//! the pool before it has recovered any.

use super::catalog::Entry;
use super::{Heap, MarkBitmap, header};
use crate::checksum;
use crate::error::Result;
use crate::memory::Memory;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

/// The entry's root is the offset of the first slot, plus the binary logarithm of their number.
#[derive(Clone, Copy)]
pub(crate) struct RedoSlots {
    pub(super) entry: Entry,
    first: Offset,
    count: u64,
}

impl RedoSlots {
    pub(super) const DESCRIPTION: &[u8] = b"\x05log-3";

    pub(super) fn read(memory: &Memory, entry: Entry, reached: &mut MarkBitmap) -> Result<Self> {
        let root = memory.load_sealed(entry.root())?;
        let (first, power) = (Offset(root - root % LINE_BYTES), root % LINE_BYTES);
        if power > 16 {
            return Err(memory.corrupt(entry.root(), "the redo slots are malformed"));
        }
        reached.claim(memory, first, LINE_BYTES << power)?;
        Ok(Self {
            entry,
            first,
            count: 1 << power,
        })
    }

    /// Each has a line to itself.
    #[inline]
    pub fn of_lane(self, lane: usize) -> Offset {
        self.first + lane as u64 * LINE_BYTES
    }

    pub fn all(self) -> impl Iterator<Item = Offset> {
        (0..self.count as usize).map(move |lane| self.of_lane(lane))
    }

    pub(super) fn bytes(self) -> u64 {
        self.entry.bytes + self.count * LINE_BYTES
    }

    /// Takes idle slots out of the catalog, and frees them. No write is under way.
    pub fn remove(self, heap: &Heap) -> Result<()> {
        let memory = &heap.memory;
        heap.commit_root(header::CATALOG, memory.load_sealed(self.entry.link())?)?;
        let mut free = heap.free.0.lock();
        free.insert(self.entry.at.0..self.entry.at.0 + self.entry.bytes);
        free.insert(self.first.0..self.first.0 + self.count * LINE_BYTES);
        Ok(())
    }
}

impl Heap {
    /// The sealed word that leads to the first index, while no large commit is under way.
    pub(super) fn link_to_indexes(&self) -> Offset {
        (self.redo_slots.get()).map_or(header::CATALOG, |slots| slots.entry.link())
    }

    /// The caller holds no lane.
    #[inline]
    pub fn redo_slots(&self) -> Result<RedoSlots> {
        (self.redo_slots.get()).map_or_else(|| self.create_redo_slots(), |&slots| Ok(slots))
    }

    #[cold]
    fn create_redo_slots(&self) -> Result<RedoSlots> {
        let (memory, mut writer) = (&self.memory, self.sole_writer()?);
        if let Some(&slots) = self.redo_slots.get() {
            return Ok(slots);
        }
        let (_logging, next) = (
            memory.writing(Purpose::Log),
            memory.load_sealed(header::CATALOG)?,
        );
        let count = self.gate.lanes.len() as u64;
        let first = writer.allocate(count * LINE_BYTES, LINE_BYTES)?;
        let entry = Entry::create(&mut writer, RedoSlots::DESCRIPTION)
            .inspect_err(|_| writer.free(first, count * LINE_BYTES))?;
        let slots = RedoSlots {
            entry,
            first,
            count,
        };
        let root = (entry.root(), first.0 + u64::from(count.ilog2()));
        self.poison_on_panic(|| {
            for (at, value) in slots
                .all()
                .map(|slot| (slot, 0))
                .chain([(entry.link(), next), root])
            {
                let word = memory.span(at, 1)?;
                word.store(0, checksum::seal(at, value));
                word.flush();
            }
            memory.fence();
            self.mirror_entries(&[entry])?;
            // The commit point: before it the slots are free space.
            self.commit_root(header::CATALOG, entry.at.0)
        })?;
        Ok(*self.redo_slots.get_or_init(|| slots))
    }
}
