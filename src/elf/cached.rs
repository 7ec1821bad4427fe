//! An index, read through the cache of one of its trees.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::cache::{Cache, LineCache};
use super::index::ElfIndex;
use super::prefill;
use super::tree::{Reading, Tree, TreeReader};
use crate::error::Result;
use crate::sync::Padded;

/// An index with the cache of one of its trees.
#[derive(Clone)]
pub(super) struct CachedIndex(pub Arc<Cached>);

pub(super) struct Cached {
    pub index: Arc<ElfIndex>,
    pub lines: LineCache,
    pub reads: Arc<Padded<Reads>>,
}

impl Drop for Cached {
    fn drop(&mut self) {
        self.index
            .cache_bytes
            .fetch_sub(self.lines.bytes(), Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Reads {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
}

impl CachedIndex {
    pub fn new(
        index: &Arc<ElfIndex>,
        tree: &Tree,
        policy: Cache,
        reads: Arc<Padded<Reads>>,
    ) -> Result<Self> {
        let no_cache = LineCache::default();
        let filled = prefill::cache(
            policy,
            &mut TreeReader::new(&index.heap.memory, tree, &no_cache)?,
        )?;
        let lines = index.accept(tree, filled)?;
        index.cache_bytes.fetch_add(lines.bytes(), Relaxed);
        Ok(Self(Arc::new(Cached {
            lines,
            index: index.clone(),
            reads,
        })))
    }

    /// `tree` must be the one that the cache is of.
    #[inline]
    pub fn read<T>(
        &self,
        tree: &Tree,
        read: impl FnOnce(&mut TreeReader) -> Reading<T>,
    ) -> Result<T> {
        let Cached {
            index,
            lines,
            reads,
        } = &*self.0;
        let mut reader = TreeReader::new(&index.heap.memory, tree, lines)?;
        let reading = read(&mut reader);
        for (total, count) in [
            (&reads.0.hits, reader.hits),
            (&reads.0.misses, reader.misses),
        ] {
            if count != 0 {
                total.fetch_add(count, Relaxed);
            }
        }
        index.accept(tree, reading)
    }
}
