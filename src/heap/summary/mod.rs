//! What a close leaves, so that the next open need not scan: the free space, a copy of the catalog, and
//! what each index has to say.
//!
//! What always holds:
//! - A summary has nothing that a scan could not find. Whatever of it is damaged is done without.
//! - It is a tree of blocks, which are read when they are needed. They stay as they are until their owner
//!   releases them, so a close writes only those that have changed.
//! - Its root is retired before the first write, so a pool that crashed has none.

mod content;
mod free;
mod root;
mod save;

pub(crate) use content::{Content, ContentReader, Link};
pub(crate) use root::Root;
pub(crate) use save::{Save, Saver};

use std::io;
use std::sync::atomic::{
    AtomicBool, AtomicU64, AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};

use hashbrown::{HashMap, HashSet};

use super::catalog::Entry;
use super::{Heap, MarkBitmap, header};
use crate::checksum;
use crate::error::Result;
use crate::loss::Flaw;
use crate::memory::Memory;
use crate::offset::Offset;
use crate::storage::Storage;
use crate::sync::Mutex;
use free::SavedFree;

#[derive(Default)]
pub(crate) struct Summary {
    /// Where a sound root is, whether or not it is of any use.
    marked: Option<Offset>,
    /// Until the registry takes it.
    root: Mutex<Option<Root>>,
    /// The blocks in use that the root, or a block that has been read, leads to.
    blocks: Mutex<HashSet<Link>>,
    /// The size of all the blocks in use.
    bytes: AtomicU64,
    /// The most that the indexes have taken at a close, since the blocks were last moved to the front.
    peak_bytes: AtomicU64,
    free: Mutex<SavedFree>,
    /// What the indexes have left for the close, by their catalog entries.
    parts: Mutex<HashMap<Offset, Save>>,
    has_leaks: AtomicBool,
    /// Where damage has been met, or 0.
    damaged_at: AtomicU64,
    loaders: AtomicUsize,
}

impl Summary {
    /// Reads the root, if there is one. If the header's word for it is damaged and there `may_be_one`, that
    /// takes a search.
    pub(super) fn find(storage: &dyn Storage, may_be_one: bool) -> Self {
        let value = root::read_header_value(storage);
        let link = match value {
            Some(value) => root::marked_behind(storage, value),
            None => may_be_one.then(|| root::search(storage)).flatten(),
        };
        let (Some(link), Some(root)) = (link, link.and_then(|link| Root::read(storage, link)))
        else {
            // Unless the header vouches for it, this is some other block in the place of a retired root.
            let is_nearly = |link: &Link| {
                value.is_some_and(|value| (value ^ root::header_value(*link)).count_ones() <= 2)
            };
            return Self {
                damaged_at: link.filter(is_nearly).map_or(0, |link| link.at.0).into(),
                ..Self::default()
            };
        };
        let is_current = value.is_none_or(|value| checksum::agree(value, root::header_value(link)));
        Self {
            marked: Some(link.at),
            root: Mutex::new(is_current.then_some(root)),
            ..Self::default()
        }
    }

    /// Retires the root of a pool that is not mapped.
    pub(super) fn retire_in(storage: &dyn Storage) -> io::Result<()> {
        (Self::find(storage, false).marked).map_or(Ok(()), |at| storage.write_at(&[0; 8], at.0))
    }

    pub(super) fn distrust(&mut self) {
        *self.root.get_mut() = None;
    }

    pub(super) fn pool_bytes(&self) -> Option<u64> {
        self.root.lock().as_ref().map(|root| root.pool_bytes)
    }

    /// What the header's link to the catalog holds, by the root.
    pub(super) fn first_entry(&self) -> Option<Offset> {
        let root = self.root.lock();
        Some(
            root.as_ref()?
                .entries
                .first()
                .map_or(Offset::NONE, |entry| entry.at),
        )
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(super) fn has_leaks(&self) -> bool {
        self.has_leaks.load(Relaxed)
    }

    /// Why some of it has had to be done without, if it has.
    pub fn flaw(&self) -> Option<Flaw> {
        Some(Flaw {
            offset: Some(self.damaged_at.load(Relaxed)).filter(|&at| at != 0)?,
            cause: "what the last close saved is damaged, which loses nothing; it is saved anew after the next write",
        })
    }

    /// Whether a thread is loading something from it.
    pub(super) fn is_busy(&self) -> bool {
        self.loaders.load(SeqCst) != 0
    }

    /// Claims the blocks. Every one that leads to others has been read.
    pub(super) fn claim(&self, memory: &Memory, reached: &mut MarkBitmap) -> Result<()> {
        let blocks = self.blocks.lock();
        (blocks.iter()).try_for_each(|link| reached.claim(memory, link.at, link.block_bytes()))
    }

    /// False if a block is led to twice, which only a forgery does.
    fn learn_of(&self, content: &Content) -> bool {
        let mut blocks = self.blocks.lock();
        (content.links.iter()).all(|&link| link == Link::default() || blocks.insert(link))
    }
}

/// While this lives, a child that is forked does not use the pool, whose locks may be held.
pub(crate) struct Loading<'a>(&'a AtomicUsize);

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Heap {
    /// The root, if it is of the pool as that is now. Catalog entries that differ from their copies in it
    /// are put right, and given too.
    pub fn take_summary(&self) -> Result<Option<(Root, Vec<Offset>)>> {
        let (memory, first) = (&self.memory, self.summary.first_entry());
        // A file that is being salvaged may have been cut short.
        let is_current = |root: &Root| {
            (root.pool_bytes == memory.size() || self.passed_over.is_some())
                && memory.load_sealed(header::CATALOG).ok().map(Offset) == first
        };
        let Some(root) = self.summary.root.lock().take().filter(is_current) else {
            return Ok(None);
        };
        let (mut restored, mut stored) = (Vec::new(), Vec::new());
        for entry in &root.entries {
            let Ok(span) = memory.span(entry.at, entry.copy.len() / 8) else {
                return Ok(None);
            };
            stored.clear();
            span.load_bytes(&mut stored);
            if stored != entry.copy {
                memory.overwrite(entry.at, &entry.copy)?;
                restored.push(entry.at);
            }
        }
        Ok(Some((root, restored)))
    }

    /// Takes the free space from a root, in place of a scan.
    pub fn resume(&self, root: &Root) {
        let summary = &self.summary;
        summary.parts.lock().clear();
        summary.bytes.store(root.block_bytes, Relaxed);
        summary.peak_bytes.store(root.peak_bytes, Relaxed);
        summary.has_leaks.store(root.has_leaks, Relaxed);
        (root.entries.iter()).for_each(|entry| _ = summary.learn_of(&entry.part));
        self.resume_free(root);
    }

    /// Readers take this before they change what the indexes keep in DRAM.
    pub fn loading(&self) -> Loading<'_> {
        self.summary.loaders.fetch_add(1, SeqCst);
        Loading(&self.summary.loaders)
    }

    fn fetch_block(&self, link: Link) -> Option<Content> {
        let (span, mut bytes) = (
            self.memory
                .span(link.at, link.len.div_ceil(8) as usize)
                .ok()?,
            Vec::new(),
        );
        span.load_bytes(&mut bytes);
        Content::from_block(link, &bytes[..link.len as usize])
    }

    /// Reads a block, which must not have been read before. If that or `parse` fails, the block is
    /// released, and those behind it are left for a scan to find.
    pub fn read_block<T>(
        &self,
        link: Link,
        parse: impl FnOnce(&Content) -> Option<T>,
    ) -> Option<T> {
        let content = self.fetch_block(link);
        let parsed =
            content.and_then(|content| parse(&content).filter(|_| self.summary.learn_of(&content)));
        if parsed.is_none() {
            self.summary.damaged_at.fetch_max(link.at.0, Relaxed);
            self.note_leak();
            self.release_block(link);
        }
        parsed
    }

    /// Frees a block whose content is out of date, but not those behind it.
    pub fn release_block(&self, link: Link) {
        let bytes = link.block_bytes();
        let is_inside = link.at >= header::HEAP && link.at.0 + bytes <= self.memory.size();
        if self.summary.blocks.lock().remove(&link) && is_inside {
            let _ =
                (self.summary.bytes).fetch_update(Relaxed, Relaxed, |all| all.checked_sub(bytes));
            self.free_unseen(link.at, bytes);
        }
    }

    /// Says that damage has kept blocks from being freed. The next open looks for them with a scan.
    pub fn note_leak(&self) {
        self.summary.has_leaks.store(true, Relaxed);
    }

    /// Takes what an index has for the summary, once its last handle has gone. `last_words` is not
    /// called in a read-only pool, or in a process that has lost it.
    pub fn leave(&self, entry: Entry, last_words: impl FnOnce() -> Save) {
        if !self.memory.settings().read_only && self.is_owned() {
            let _loading = self.loading();
            let save = last_words();
            self.summary.parts.lock().insert(entry.at, save);
        }
    }

    /// Comes before the first write, and holds as of the file's next sync.
    pub(super) fn retire_summary(&self) -> Result<()> {
        let memory = &self.memory;
        if let Some(at) = self.summary.marked {
            memory.overwrite(at, &[0; 8])?;
        }
        if root::read_header_value(memory.storage()).is_none() {
            // Should this word become durable and the mark stay, it must still lead there.
            let value = root::value_for(self.summary.marked.unwrap_or_default());
            memory.overwrite(
                header::SUMMARY,
                &checksum::seal(header::SUMMARY, value).to_le_bytes(),
            )?;
        }
        Ok(())
    }
}
