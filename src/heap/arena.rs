//! DRAM for the volatile nodes of every index in a pool.
//!
//! Nodes are arrays of atomics that stay mapped until the pool closes, and a freed node is only
//! ever reused for one of the same size. So an optimistic reader can always follow a stale id, and
//! finds a version word where it expects one.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use remanent_sys::{HUGE_PAGE_BYTES, Mapping};

use crate::offset::{LINE_BYTES, LINE_WORDS};
use crate::sync::{Mutex, Padded};

/// Kept back by [`Arena::make_room`] for the changes that are already under way.
const SPARE_BYTES: u64 = 1 << 20;
/// Nodes of one size are kept together in runs, so that the few inner nodes take few pages, and
/// stay in the TLB when the many lines of the leaves cannot.
const RUN_LINES: u32 = 128;
const MAX_BYTES: u64 = (u32::MAX as u64 - 63) * LINE_BYTES;

/// The number of a node's first line. Zero is never used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(pub u32);

pub(crate) struct Arena {
    mapping: Mapping,
    /// The first line that no run has. It changes under the lock.
    next: AtomicU32,
    lines: Padded<Mutex<ArenaLines>>,
}

struct ArenaLines {
    /// What is left of the last run, and the freed nodes, by their length in lines.
    runs: [Range<u32>; 32],
    freed: [Vec<NodeId>; 32],
}

impl Arena {
    /// An arena that can grow large enough for a pool of `pool_bytes`.
    pub(super) fn new(pool_bytes: u64) -> io::Result<Self> {
        let mapping = Mapping::growing(None, 1, pool_bytes.saturating_mul(2).min(MAX_BYTES))?;
        Ok(Self {
            mapping,
            next: RUN_LINES.into(),
            lines: Padded(Mutex::new(ArenaLines {
                runs: Default::default(),
                freed: Default::default(),
            })),
        })
    }

    pub fn bytes(&self) -> u64 {
        u64::from(self.next.load(Relaxed)) * LINE_BYTES
    }

    /// Must precede a change that takes `bytes`, which lets allocation be infallible. Half as much
    /// again is kept for the inner nodes that a bulk load builds over its leaves.
    pub(super) fn make_room(&self, bytes: u64) -> io::Result<()> {
        let (needed, had) = (
            (self.bytes() + bytes) / 2 * 3 + SPARE_BYTES,
            self.mapping.exposed(),
        );
        if needed <= had {
            return Ok(());
        }
        if needed > MAX_BYTES {
            let cause = "its index nodes take all of the 256 GiB that they can";
            return Err(io::Error::new(io::ErrorKind::OutOfMemory, cause));
        }
        let capacity = needed.next_multiple_of(HUGE_PAGE_BYTES);
        self.mapping.extend(capacity)?;
        // Not from the start, so that a small pool stays small. Without them it is only slower.
        let _ = self.mapping.prefer_huge_pages(HUGE_PAGE_BYTES..capacity);
        self.mapping.expose(capacity)
    }

    /// A node of `lines` lines: zeroed, or as its last user left it.
    pub fn allocate(&self, lines: usize) -> NodeId {
        let mut state = self.lines.0.lock();
        if let Some(id) = state.freed[lines].pop() {
            return id;
        }
        if state.runs[lines].len() < lines {
            let first = self.next.fetch_add(RUN_LINES, Relaxed);
            state.runs[lines] = first..first + RUN_LINES;
        }
        state.runs[lines].start += lines as u32;
        NodeId(state.runs[lines].start - lines as u32)
    }

    pub fn free(&self, id: NodeId, lines: usize) {
        self.lines.0.lock().freed[lines].push(id);
    }

    /// The first `N` words of a node.
    #[inline]
    pub fn node<const N: usize>(&self, id: NodeId) -> &[AtomicU64; N] {
        let words = self
            .mapping
            .words_before_holes(u64::from(id.0) * LINE_BYTES, N)
            .and_then(<[_]>::first_chunk);
        words.expect("node ids come from this arena, never from the file")
    }

    /// Every line by its id, for ids that may be made of anything.
    #[inline(always)]
    pub fn lines(&self) -> &[[AtomicU64; LINE_WORDS]] {
        self.mapping.solid()
    }

    #[inline]
    pub fn prefetch(&self, id: NodeId, words: usize) {
        for line in 0..words.div_ceil(LINE_WORDS) as u64 {
            self.mapping.prefetch((u64::from(id.0) + line) * LINE_BYTES);
        }
    }
}
