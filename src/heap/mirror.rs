//! A second copy of the catalog, in pages of its own, for as long as the pool is being written.
//!
//! It is to a crashed pool what the [summary](super::summary) is to a closed one: with it, the header or
//! a catalog entry can be lost. What always holds:
//! - An entry is copied before it is linked. A link or a root shares the fence of its commit with its copy.
//!   So the two differ by at most a write that never returned, and on which nothing was built.
//! - A mirror loses its mark before the catalog changes without it, so a pool has at most one with a mark.
//! - Its lock is held while a root is stored and while it is replaced, which a large commit may do beside others.
//! - A pool that has no room for one does without.

use std::io;
use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::catalog::{self, Catalog, Entry};
use super::{BLOCK_ALIGN, Heap, MarkBitmap, header};
use crate::checksum::{self, word_of};
use crate::error::{Error, Result};
use crate::memory::Memory;
use crate::meter::Purpose;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;

/// The first word is this XOR the mirror's *name*, which the header has too.
const MARK: u64 = u64::from_le_bytes(*b"rm-again");
/// A name is a page number and so many random bits, which keep a user's value from passing for the mirror.
const RANDOM_BITS: u32 = 18;
/// Sealed: where the copies end.
const END: u64 = 8;
/// The header's words that are mirrored, and where.
const HEADER_WORDS: [(Offset, u64); 2] = [(header::CATALOG, 16), (header::BATCH, 24)];
/// Each copy is two sealed words, the entry's offset and its length in words, and then those words. They
/// are sealed with the mark, so those of an earlier mirror in this place fail.
const COPIES: u64 = 32;
const COPY_FRONT: u64 = 16;

pub(super) struct Mirror {
    at: Offset,
    mark: u64,
    bytes: u64,
    end: Offset,
    /// Where the newest copy of each entry is, and how many words it has.
    copies: HashMap<Offset, (Offset, usize)>,
}

fn place_of(name: u64) -> Offset {
    Offset((name >> RANDOM_BITS).saturating_mul(PAGE_BYTES))
}

/// The marked mirror that the header leads to.
fn named(read: impl Fn(Offset) -> Option<u64>) -> Option<Offset> {
    let name = checksum::unseal(header::MIRROR, read(header::MIRROR)?)?;
    Some(place_of(name)).filter(|&at| at >= header::HEAP && read(at) == Some(MARK ^ name))
}

/// The marked mirror, wherever it is. That takes a search if the header has lost its word for it.
fn marked(memory: &Memory, is_header_lost: bool) -> Option<Offset> {
    let read = |at| memory.span(at, 1).ok().map(|word| word.load::<1>()[0]);
    let is_damaged = |word| word != 0 && checksum::unseal(header::MIRROR, word).is_none();
    if !is_header_lost && !read(header::MIRROR).is_none_or(is_damaged) {
        return named(read);
    }
    memory.set_read_ahead(true);
    let pages = (header::HEAP.0..memory.size()).step_by(PAGE_BYTES as usize);
    let mut found =
        (pages.map(Offset)).filter(|&at| read(at).is_some_and(|mark| place_of(mark ^ MARK) == at));
    found.next().filter(|_| found.next().is_none())
}

fn bytes_at(memory: &Memory, at: Offset, words: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    memory.span(at, words)?.load_bytes(&mut bytes);
    Ok(bytes)
}

fn bytes_for(entries: &[Entry]) -> u64 {
    entries.iter().map(|entry| COPY_FRONT + entry.bytes).sum()
}

impl Mirror {
    /// Takes the mark off the mirror of a pool that is not mapped.
    pub fn retire_in(storage: &dyn Storage) -> io::Result<()> {
        let read = |at: Offset| {
            let mut word = [0; 8];
            (storage.read_at(&mut word, at.0).ok()).map(|()| word_of(&word))
        };
        named(read).map_or(Ok(()), |at| storage.write_at(&[0; 8], at.0))
    }

    /// What a crash has left, as far as it is sound.
    pub fn find(memory: &Memory, is_header_lost: bool) -> Option<Self> {
        let at = marked(memory, is_header_lost)?;
        let word = |at| Some(memory.span(at, 1).ok()?.load::<1>()[0]);
        let (mark, end) = (word(at)?, Offset(memory.load_sealed(at + END).ok()?));
        let unseal = |at: Offset| checksum::unseal(Offset(at.0 ^ mark), word(at)?);
        let (mut next, mut copies) = (at + COPIES, HashMap::new());
        while next < end
            && let (Some(entry), Some(words)) = (unseal(next), unseal(next + 8))
        {
            copies.insert(Offset(entry), (next + COPY_FRONT, words as usize));
            next = next + COPY_FRONT + words * 8;
        }
        Some(Self {
            at,
            mark,
            bytes: 0,
            end,
            copies,
        })
    }

    /// Where the copy of a link or a root is.
    fn twin_of(&self, word: Offset) -> Option<Offset> {
        let of_header = HEADER_WORDS.iter().find(|(at, _)| *at == word);
        of_header.map(|&(_, twin)| self.at + twin).or_else(|| {
            let (copy, _) = self.copies.get(&Offset(word.0 - word.0 % BLOCK_ALIGN))?;
            Some(*copy + word.0 % BLOCK_ALIGN)
        })
    }

    /// The value that the mirror has for a link or a root.
    pub fn value_of(&self, memory: &Memory, word: Offset) -> Option<u64> {
        let [twin] = memory.span(self.twin_of(word)?, 1).ok()?.load();
        checksum::unseal(word, twin)
    }

    /// Puts right what is damaged of an entry, and says if anything was.
    fn restore(&self, memory: &Memory, at: Offset) -> Result<bool> {
        let Some(&(copy, words)) = self.copies.get(&at) else {
            return Ok(false);
        };
        // Noise can pass for a sealed word, but not for a description.
        let (is_described, mut restored) = (Entry::is_described(memory, at), false);
        for word in [at, at + 8] {
            if (!is_described || memory.load_sealed(word).is_err())
                && let Some(value) = self.value_of(memory, word)
            {
                memory.overwrite(word, &checksum::seal(word, value).to_le_bytes())?;
                restored = true;
            }
        }
        if restored && !is_described && memory.span(at, words).is_ok() {
            let description = bytes_at(memory, copy + 16, words.saturating_sub(2))?;
            memory.overwrite(at + 16, &description)?;
        }
        Ok(restored)
    }

    /// Stores and flushes copies behind the others. A crash may tear them, but their entries are not linked.
    fn append(&mut self, memory: &Memory, entries: &[Entry]) -> Result<()> {
        let seal = |at: Offset, value| checksum::seal(Offset(at.0 ^ self.mark), value);
        for entry in entries {
            let words = entry.bytes as usize / 8;
            let copy = memory.span(self.end, COPY_FRONT as usize / 8 + words)?;
            copy.store(0, seal(self.end, entry.at.0));
            copy.store(1, seal(self.end + 8, words as u64));
            copy.store_bytes(2, &bytes_at(memory, entry.at, words)?);
            copy.flush();
            (self.copies).insert(entry.at, (self.end + COPY_FRONT, words));
            self.end = self.end + COPY_FRONT + entry.bytes;
        }
        let end = memory.span(self.at + END, 1)?;
        end.store(0, checksum::seal(end.at(), self.end.0));
        end.flush();
        Ok(())
    }
}

impl Heap {
    /// Replaces a link of the catalog, an index's root or the header's log, and its copy: each atomically, and
    /// both durably.
    #[track_caller]
    pub fn commit_root(&self, at: Offset, value: u64) -> Result<()> {
        let (span, word) = (self.memory.span(at, 1)?, checksum::seal(at, value));
        let mirror = self.mirror.lock();
        let twin = mirror.as_ref().and_then(|mirror| mirror.twin_of(at));
        // In a closure this is one barrier to the test that drops them, whoever has called.
        (twin.map(|twin| self.memory.span(twin, 1)).transpose()?).inspect(|twin| {
            let _logging = self.memory.writing(Purpose::Log);
            twin.store(0, word);
            twin.flush();
        });
        span.store(0, word);
        span.flush();
        drop(mirror);
        Memory::fence(&self.memory);
        Ok(())
    }

    #[track_caller]
    fn commit_mark(&self, at: Offset, mark: u64) -> Result<()> {
        let (_logging, span) = (self.memory.writing(Purpose::Log), self.memory.span(at, 1)?);
        span.store(0, mark);
        span.persist();
        Ok(())
    }

    /// Copies entries that are whole and about to be linked. Nobody else links any meanwhile.
    pub(super) fn mirror_entries(&self, entries: &[Entry]) -> Result<()> {
        let (memory, mut guard) = (&self.memory, self.mirror.lock());
        let Some(mirror) = guard.as_mut() else {
            return Ok(());
        };
        if mirror.end + bytes_for(entries) > mirror.at + mirror.bytes {
            let mut all = Vec::from_iter(mirror.copies.iter().map(|(&at, &(_, words))| Entry {
                at,
                bytes: words as u64 * 8,
            }));
            all.sort_unstable_by_key(|entry| entry.at);
            all.extend(entries);
            self.retire(guard.take())?;
            *guard = self.write_mirror(&all)?;
            return Ok(());
        }
        let _logging = memory.writing(Purpose::Log);
        mirror.append(memory, entries)?;
        memory.fence();
        Ok(())
    }

    /// Follows the unlinking of an entry, whose copy the next mirror is to leave out.
    pub(super) fn unmirror(&self, entry: Entry) {
        (self.mirror.lock().iter_mut()).for_each(|mirror| _ = mirror.copies.remove(&entry.at));
    }

    /// No other write is under way.
    pub(super) fn create_mirror(&self) -> Result<()> {
        #[cfg(test)]
        if self.lacks_mirror {
            return Ok(());
        }
        // Damage that came while the pool was open is for a check to report.
        if let Ok(catalog) = catalog::read(self, &mut MarkBitmap::new(&self.memory)) {
            *self.mirror.lock() = self.write_mirror(&Vec::from_iter(catalog.all()))?;
        }
        Ok(())
    }

    /// It has room for as many again.
    fn write_mirror(&self, entries: &[Entry]) -> Result<Option<Mirror>> {
        let (memory, _logging) = (&self.memory, self.memory.writing(Purpose::Log));
        let bytes = (COPIES + 2 * bytes_for(entries)).next_multiple_of(PAGE_BYTES);
        let at = match self.take_or_grow(bytes, PAGE_BYTES) {
            Err(Error::Full { .. }) => return Ok(None),
            taken => Offset(taken?.start),
        };
        let name = (at.0 / PAGE_BYTES) << RANDOM_BITS | fastrand::u64(..1 << RANDOM_BITS);
        let mut mirror = Mirror {
            at,
            mark: MARK ^ name,
            bytes,
            end: at + COPIES,
            copies: HashMap::new(),
        };
        for (word, twin) in HEADER_WORDS {
            // These share a line with the end, and so its flush.
            let [stored] = memory.span(word, 1)?.load();
            memory.span(at + twin, 1)?.store(0, stored);
        }
        mirror.append(memory, entries)?;
        memory.commit_sealed(header::MIRROR, name)?;
        // The commit point: before it there is no mirror, and after it the header leads to it.
        self.commit_mark(at, mirror.mark).map(|()| Some(mirror))
    }

    /// Gives the part of the free space that still has its copies. No other write is under way.
    pub(super) fn retire_mirror(&self) -> Result<Range<u64>> {
        let own = self.mirror.lock().take();
        let used = own
            .as_ref()
            .map_or(0..0, |mirror| mirror.at.0..mirror.end.0);
        self.retire(own).map(|()| used)
    }

    /// Takes the mark off this process's mirror, or else that of one that crashed.
    fn retire(&self, own: Option<Mirror>) -> Result<()> {
        let left = || self.crashed.then(|| marked(&self.memory, false))?;
        if let Some(at) = own.as_ref().map(|mirror| mirror.at).or_else(left) {
            self.commit_mark(at, 0)?;
        }
        own.inspect(|mirror| self.free_unseen(mirror.at, mirror.bytes));
        Ok(())
    }

    pub(super) fn mirror_bytes(&self) -> u64 {
        self.mirror.lock().as_ref().map_or(0, |mirror| mirror.bytes)
    }

    /// After a crash, puts damaged catalog entries right from the mirror, and gives them.
    pub fn restore_catalog(&self) -> Result<Vec<Offset>> {
        let (memory, mut restored) = (&self.memory, Vec::new());
        let Some(mirror) = self.left_mirror.lock().take() else {
            return Ok(restored);
        };
        // Only what is reached may be restored: the place of a dropped entry may have another use.
        let (mut link, mut seen) = (header::CATALOG, HashSet::new());
        while let Ok(at) = memory.load_sealed(link).map(Offset)
            && at >= header::HEAP
            && seen.insert(at)
        {
            restored.extend(mirror.restore(memory, at)?.then_some(at));
            link = at;
        }
        if !restored.is_empty() {
            self.sync_inherited()?;
        }
        Ok(restored)
    }

    /// Claims the mirror, and verifies that it agrees with the catalog. Writers are paused.
    pub fn audit_mirror(&self, catalog: &Catalog, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, guard) = (&self.memory, self.mirror.lock());
        let Some(own) = guard.as_ref() else {
            return Ok(());
        };
        reached.claim(memory, own.at, own.bytes)?;
        let agrees = Mirror::find(memory, false).is_some_and(|stored| {
            let is_copied = |at: Offset, words| {
                let copy = stored
                    .twin_of(at)
                    .map(|twin| bytes_at(memory, twin, words).ok());
                copy == Some(bytes_at(memory, at, words).ok())
            };
            HEADER_WORDS.iter().all(|&(word, _)| is_copied(word, 1))
                && (catalog.all()).all(|entry| is_copied(entry.at, entry.bytes as usize / 8))
        });
        match agrees {
            true => Ok(()),
            false => Err(memory.corrupt(own.at, "the catalog and its mirror differ")),
        }
    }
}
