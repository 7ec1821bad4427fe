//! 32 bits of DRAM for any line of the pool, found by its offset without a lock.
//!
//! They are made on first use, for 32 KiB of the pool at a time, and stay until it closes. They mean
//! what the owner of the block says.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::limits::MAX_POOL_BYTES;
use crate::offset::{LINE_BYTES, Offset};

const FANOUT: usize = 512;
/// The most lines of one block. A run has so many to spare, so that no block is cut in two.
pub(crate) const MAX_TAGGED_LINES: usize = 64;

const _: () = assert!((FANOUT as u64).pow(4) * LINE_BYTES == MAX_POOL_BYTES);

type Level<T> = OnceLock<Box<[T; FANOUT]>>;
type Run = OnceLock<Box<[AtomicU32; FANOUT + MAX_TAGGED_LINES]>>;

#[derive(Default)]
pub(crate) struct LineTags {
    top: Level<Level<Level<Run>>>,
    bytes: AtomicU64,
}

impl LineTags {
    /// The tags of the block of `lines` lines at `at`.
    #[inline]
    pub fn of(&self, at: Offset, lines: usize) -> &[AtomicU32] {
        let line = at.0 / LINE_BYTES;
        let digit = |place| (line / (FANOUT as u64).pow(place)) as usize % FANOUT;
        let middle = &self.made(&self.top)[digit(3)];
        let bottom = &self.made(middle)[digit(2)];
        let run = &self.made(bottom)[digit(1)];
        &self.made(run)[digit(0)..][..lines]
    }

    #[inline(always)]
    fn made<'a, T: Default, const N: usize>(&self, cell: &'a OnceLock<Box<[T; N]>>) -> &'a [T; N] {
        cell.get_or_init(|| {
            self.bytes.fetch_add(size_of::<[T; N]>() as u64, Relaxed);
            Box::new(std::array::from_fn(|_| T::default()))
        })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }
}
