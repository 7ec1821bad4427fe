//! Reading a journal back and putting its lines in their places. Recovery and closing both do
//! this, and doing it twice does no harm.

use std::io;

use super::format::{
    self, ANCHOR, ENTRY_BYTES, FRAME_HEADER_BYTES, JournalAnchor, RESERVED_BYTES, SECTOR_BYTES,
};
use crate::checksum::word_of;
use crate::error::{Error, Result};
use crate::memory::Memory;
use crate::offset::{LINE_BYTES, Offset, PAGE_BYTES};
use crate::storage::Storage;

/// The most that is read, patched and written at once.
const RUN_BYTES: u64 = 1 << 20;
/// How many headers past the last whole frame are looked into. Each can cost a checksum of the
/// whole journal, and a forged one can have a header in every sector.
const MAX_SUSPECTS: usize = 8;

/// The newest version of each line in a journal.
#[derive(Default)]
pub(crate) struct Replay {
    journal: Vec<u8>,
    /// Each line's offset in the pool, and that of its content in `journal`; sorted.
    lines: Vec<(u64, u32)>,
    /// The anchor, and where in its journal the whole frames end; `None` if it is idle.
    frames: Option<(JournalAnchor, u64)>,
}

impl Replay {
    /// Reads what a crash left in the journal, if anything.
    pub fn after_crash(storage: &dyn Storage) -> Result<Self> {
        let anchor = JournalAnchor::read(storage)?;
        if !anchor.is_active() {
            return Ok(Self::default());
        }
        let (path, place) = (storage.path(), anchor.place);
        let len = storage.len().map_err(Error::io(path, "read the journal"))?;
        if place.start + place.bytes > len {
            return Err(Error::corrupt(
                path,
                len,
                "the file was cut short, inside its journal",
            ));
        }
        let (replay, end) = Self::read(storage, anchor, place.bytes)
            .map_err(Error::io(path, "read the journal"))?;
        // A frame is synced before the next is written, so only the last can be torn.
        let (journal, generation) = (&replay.journal, anchor.generation);
        let mut later = (end..place.bytes)
            .step_by(SECTOR_BYTES as usize)
            .filter(|&position| format::header_at(journal, generation, position).is_some())
            .take(MAX_SUSPECTS);
        if later.any(|position| format::frame_at(journal, generation, position).is_some()) {
            return Err(Error::corrupt(
                path,
                place.start + end,
                "a journal frame fails its checksum",
            ));
        }
        let heap_end = if place.start < RESERVED_BYTES {
            len - len % PAGE_BYTES
        } else {
            place.start
        };
        let allowed = |at: u64| {
            (LINE_BYTES..ANCHOR.0).contains(&at) || (RESERVED_BYTES..heap_end).contains(&at)
        };
        match replay
            .lines
            .iter()
            .find(|&&(at, _)| !allowed(at) || !at.is_multiple_of(LINE_BYTES))
        {
            Some(&(at, _)) => Err(Error::corrupt(
                path,
                at,
                "the journal has a line outside the pool",
            )),
            None => Ok(replay),
        }
    }

    /// The frames before the first damage, for a pool that [`Replay::after_crash`] refuses.
    pub fn up_to_damage(storage: &dyn Storage) -> Option<Self> {
        let anchor = JournalAnchor::read(storage).ok()?;
        let bytes = storage.len().ok()?.checked_sub(anchor.place.start)?;
        let (replay, _) = Self::read(storage, anchor, bytes.min(anchor.place.bytes)).ok()?;
        Some(replay)
    }

    pub fn verify_anchor(storage: &dyn Storage) -> Result<()> {
        JournalAnchor::read(storage).map(drop)
    }

    /// Reads the whole frames among the first `bytes` bytes, and says where they end.
    pub(super) fn read(
        storage: &dyn Storage,
        anchor: JournalAnchor,
        bytes: u64,
    ) -> io::Result<(Self, u64)> {
        let mut journal = vec![0; bytes as usize];
        storage.read_at(&mut journal, anchor.place.start)?;
        let (mut lines, mut position) = (Vec::new(), 0);
        while let Some(entries) = format::frame_at(&journal, anchor.generation, position) {
            let first = position as usize + FRAME_HEADER_BYTES + 8;
            let entries_at = entries
                .chunks(ENTRY_BYTES)
                .zip((first..).step_by(ENTRY_BYTES));
            lines.extend(entries_at.map(|(entry, content)| (word_of(entry), content as u32)));
            position += format::padded(FRAME_HEADER_BYTES + entries.len());
        }
        lines.sort_unstable_by_key(|&(at, content)| u128::from(at) << 32 | u128::from(!content));
        lines.dedup_by_key(|&mut (at, _)| at);
        Ok((
            Self {
                journal,
                lines,
                frames: Some((anchor, position)),
            },
            position,
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    fn content(&self, at: u32) -> &[u8] {
        &self.journal[at as usize..][..LINE_BYTES as usize]
    }

    /// The journal's version of the line at `at`.
    pub fn line(&self, at: Offset) -> Option<&[u8]> {
        let index = self.lines.binary_search_by_key(&at.0, |&(at, _)| at).ok()?;
        Some(self.content(self.lines[index].1))
    }

    /// Writes the lines to their places in the file, without syncing.
    pub(super) fn write_home(&self, storage: &dyn Storage) -> io::Result<()> {
        let together = |a: &(u64, u32), b: &(u64, u32)| {
            b.0 / PAGE_BYTES <= a.0 / PAGE_BYTES + 1 && a.0 / RUN_BYTES == b.0 / RUN_BYTES
        };
        let mut pages = Vec::new();
        for run in self.lines.chunk_by(together) {
            let start = run[0].0 - run[0].0 % PAGE_BYTES;
            pages.resize(
                ((run[run.len() - 1].0 + 1).next_multiple_of(PAGE_BYTES) - start) as usize,
                0,
            );
            if pages.len() != run.len() * LINE_BYTES as usize {
                storage.read_at(&mut pages, start)?;
            }
            for &(at, content) in run {
                pages[(at - start) as usize..][..LINE_BYTES as usize]
                    .copy_from_slice(self.content(content));
            }
            storage.write_at(&pages, start)?;
        }
        Ok(())
    }

    /// Completes the file and retires the journal, so that any medium can take over. If the file `will_be_cut`, an
    /// anchor that looks idle is made so too: the disk may still have one that needs the tail.
    pub fn repair_file(&self, storage: &dyn Storage, will_be_cut: bool) -> io::Result<()> {
        if let Some((anchor, end)) = self.frames {
            // A killed process may have left frames and an anchor that only the page cache has. After a failed
            // sync the kernel even takes them for clean, so they are written again.
            let frames = &self.journal[..self.journal.len().min(end as usize)];
            storage.write_at(frames, anchor.place.start)?;
            storage.write_at(&anchor.to_bytes(), ANCHOR.0)?;
            storage.sync()?;
            self.write_home(storage)?;
            storage.sync()?;
        } else if !will_be_cut {
            return Ok(());
        }
        // The generation alone, since persistent memory writes no more than a word atomically.
        storage.write_at(&JournalAnchor::IDLE.to_bytes()[..8], ANCHOR.0)?;
        storage.sync()
    }

    /// Completes a private mapping, leaving the file as it is.
    pub fn repair_mapping(&self, memory: &Memory) -> Result<()> {
        for &(at, content) in &self.lines {
            memory
                .span(Offset(at), LINE_BYTES as usize / 8)?
                .store_bytes(0, self.content(content));
        }
        Ok(())
    }
}
