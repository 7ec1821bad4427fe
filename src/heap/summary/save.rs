//! Writing a summary. The pool has been closed without one, so this goes straight to free space in the file.

use std::io;

use hashbrown::{HashMap, HashSet};

use super::content::{Content, Link};
use super::free;
use super::root::{self, Root, SavedEntry};
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::{Heap, MarkBitmap, catalog};
use crate::limits::MIN_POOL_BYTES;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;
use std::sync::atomic::Ordering::Relaxed;

/// Gives an index's part of the root, having written its blocks.
pub(crate) type Save = Box<dyn FnOnce(&mut Saver) -> Result<Content> + Send>;

/// A pool with less room than this at its end has so many blocks of its free space loaded, to find pages in.
const AMPLE_TAIL_BYTES: u64 = 1 << 20;
const BLOCKS_FOR_ROOM: usize = 32;
/// No sound summary has so many levels.
const MAX_DEPTH: usize = 32;

pub(crate) struct Saver<'a> {
    pub heap: &'a Heap,
    /// The size that the pool may grow to, and the one that the file has.
    most_bytes: u64,
    file_bytes: u64,
    /// For each size of block, the place before which there is no room for one.
    cursors: HashMap<u64, u64>,
    /// If the blocks are to be moved to the front, those that have been.
    moved: Option<HashSet<Link>>,
}

/// A summary that lacks only its mark.
pub(in crate::heap) struct Unmarked {
    link: Link,
    /// The size that the pool must be given.
    pub pool_bytes: u64,
}

impl Unmarked {
    /// The commit point of a summary: before it the next open scans. All the rest has been synced.
    pub fn commit(&self, storage: &dyn Storage) -> io::Result<()> {
        root::mark(storage, self.link)
    }
}

impl Heap {
    /// Writes a summary for a pool of at least `least_bytes`, without syncing it.
    pub(in crate::heap) fn write_summary(&self, least_bytes: u64) -> Result<Unmarked> {
        let (summary, size, used) = (&self.summary, self.memory.size(), self.used_bytes());
        if !self.marked.load(Relaxed) {
            self.retire_summary()?;
        }
        // Blocks near the end would keep a pool that has shrunk from being cut.
        let peak = summary.peak_bytes.load(Relaxed).max(used);
        let has_shrunk = peak - used > 2 * summary.bytes();
        if has_shrunk {
            self.load_all_free();
        }
        let most_bytes = self.most_bytes().max(size);
        if most_bytes - size + self.free.0.lock().length_before(size) < AMPLE_TAIL_BYTES {
            (0..BLOCKS_FOR_ROOM).for_each(|_| _ = self.load_longest_free(PAGE_BYTES));
        }
        let mut saver = Saver {
            heap: self,
            most_bytes,
            file_bytes: size,
            cursors: HashMap::new(),
            moved: has_shrunk.then(HashSet::new),
        };
        self.free.0.lock().insert(size..saver.most_bytes);
        let mut root = Root {
            entries: saver.write_entries()?,
            peak_bytes: if has_shrunk { used } else { peak },
            ..Root::default()
        };
        saver.write_free(&mut root)?;
        (root.block_bytes, root.has_leaks) = (summary.bytes(), summary.has_leaks());

        let bytes = root::FRONT_BYTES + root.to_content().len() as u64;
        let at = saver.find_room(bytes.next_multiple_of(PAGE_BYTES))?;
        root.pool_bytes =
            (root.tail.max(at.0 + bytes).max(least_bytes)).next_multiple_of(MIN_POOL_BYTES);
        let link = root
            .write(self.memory.storage(), at)
            .map_err(saver.failure())?;
        Ok(Unmarked {
            link,
            pool_bytes: root.pool_bytes,
        })
    }
}

impl Saver<'_> {
    /// Writes a new block.
    pub fn write(&mut self, content: &Content) -> Result<Link> {
        let at = self.allocate((content.len() as u64).next_multiple_of(PAGE_BYTES))?;
        self.write_at(at, content)
    }

    /// Takes over a block of the last summary, with all behind it.
    pub fn keep(&mut self, link: Link) -> Result<Link> {
        self.keep_at_depth(link, 0)
    }

    /// The same for every block that some content leads to.
    pub fn keep_all(&mut self, mut content: Content) -> Result<Content> {
        for link in &mut content.links {
            *link = self.keep(*link)?;
        }
        Ok(content)
    }

    fn keep_at_depth(&mut self, link: Link, depth: usize) -> Result<Link> {
        let is_to_move =
            (self.moved.as_mut()).is_some_and(|moved| moved.insert(link)) && depth < MAX_DEPTH;
        // Damage is left for whoever needs the block.
        let Some(mut content) = is_to_move.then(|| self.heap.fetch_block(link)).flatten() else {
            return Ok(link);
        };
        self.heap.summary.blocks.lock().insert(link);
        self.heap.release_block(link);
        for below in &mut content.links {
            *below = self.keep_at_depth(*below, depth + 1)?;
        }
        self.write(&content)
    }

    fn write_entries(&mut self) -> Result<Vec<SavedEntry>> {
        let (heap, memory) = (self.heap, &self.heap.memory);
        let mut parts = std::mem::take(&mut *heap.summary.parts.lock());
        let entries = catalog::read(heap, &mut MarkBitmap::new(memory))?
            .entries
            .into_iter();
        let saved = entries.map(|(entry, description)| {
            let mut copy = Vec::new();
            memory.load_sealed(entry.root())?;
            memory
                .span(entry.at, Entry::words(&description))?
                .load_bytes(&mut copy);
            let save = parts.remove(&entry.at);
            let save =
                save.ok_or_else(|| memory.corrupt(entry.at, "the catalog has gained an index"))?;
            Ok(SavedEntry {
                at: entry.at,
                copy,
                part: save(self)?,
            })
        });
        saved.collect()
    }

    /// The pages for the free space come out of it, so they are counted and taken first.
    fn write_free(&mut self, root: &mut Root) -> Result<()> {
        let heap = self.heap;
        let saved = std::mem::take(&mut *heap.summary.free.lock());
        let mut pages = Vec::from_iter(saved.loaded.iter().map(|link| link.at));
        let items = loop {
            let free = heap.free.0.lock();
            root.tail = self.most_bytes - free.length_before(self.most_bytes);
            let (items, mut needed) = (saved.items(&free, root.tail), 0);
            drop(free);
            if !free::are_apart(&items) {
                return Err(heap.memory.corrupt(Offset::NONE, "a block is free twice"));
            }
            free::pack(items.clone(), |_| {
                needed += 1;
                Ok(Link::default())
            })?;
            if needed <= pages.len() {
                break items;
            }
            while pages.len() < needed {
                pages.push(self.allocate(PAGE_BYTES)?);
            }
        };
        let mut pages = pages.into_iter();
        let top = free::pack(items, |content| {
            self.write_at(pages.next().unwrap_or_default(), content)
        })?;
        root.free.push_content(&top);
        pages.for_each(|at| root.free.push_link(Link::to(at, &[0])));
        Ok(())
    }

    fn write_at(&self, at: Offset, content: &Content) -> Result<Link> {
        let bytes = content.to_bytes();
        let link = Link::to(at, &bytes);
        root::write_words(self.heap.memory.storage(), bytes, at).map_err(self.failure())?;
        Ok(link)
    }

    fn allocate(&mut self, bytes: u64) -> Result<Offset> {
        let at = self.find_room(bytes)?;
        self.heap
            .free
            .0
            .lock()
            .take_within(&(at.0..at.0 + bytes), PAGE_BYTES);
        self.heap.summary.bytes.fetch_add(bytes, Relaxed);
        Ok(at)
    }

    /// The first free pages, which the file is made to have.
    fn find_room(&mut self, bytes: u64) -> Result<Offset> {
        let from = self.cursors.get(&bytes).copied().unwrap_or(0);
        let room = self.heap.free.0.lock().first_fit(from, bytes, PAGE_BYTES);
        let room = room.ok_or_else(|| self.failure()(io::ErrorKind::StorageFull.into()))?;
        self.cursors.insert(bytes, room.start);
        if room.end > self.file_bytes {
            let added = self.file_bytes..room.end.next_multiple_of(MIN_POOL_BYTES);
            self.file_bytes = added.end;
            self.heap
                .memory
                .storage()
                .allocate(added)
                .map_err(self.failure())?;
        }
        Ok(Offset(room.start))
    }

    fn failure(&self) -> impl FnOnce(io::Error) -> Error {
        Error::io(self.heap.memory.path(), "write the pool's summary")
    }
}
