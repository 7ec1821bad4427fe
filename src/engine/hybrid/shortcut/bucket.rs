//! One line of the shortcut.
//!
//! | Word | With leaves | With a table |
//! |---|---|---|
//! | 0 | the latch; its payload is the [`Kind`] | the same |
//! | 1 | 12 bits for the offset of each leaf's low key, but the first's | the table, up to word 4 |
//! | 2 to 7 | the leaves, or zero for keys that must take the tree | |

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::table::{OFFSET_BITS, Table};
use crate::engine::hybrid::child::Child;
use crate::engine::latch::{Latch, Version};
use crate::offset::LINE_WORDS;

pub(super) const LEAVES: usize = 6;

const OFFSETS: usize = 1;
const CHILDREN: usize = 2;
const LANE_BITS: u32 = OFFSET_BITS + 1;
/// The lowest bit of each lane.
const ONES: u64 = ((1 << (LANE_BITS * (LEAVES as u32 - 1))) - 1) / ((1 << LANE_BITS) - 1);
/// The highest bit of each lane, which alone is above every offset.
const GUARDS: u64 = ONES << OFFSET_BITS;

/// What a bucket holds. Zeroed memory is unfilled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Unfilled,
    Leaves,
    Table,
}

#[derive(Clone, Copy)]
pub(super) struct Bucket<'a>(pub &'a [AtomicU64; LINE_WORDS]);

impl<'a> Bucket<'a> {
    #[inline(always)]
    pub fn latch(self) -> Latch<'a> {
        Latch(&self.0[0])
    }

    /// Only for the holder of the directory's mutex is this more than a hint.
    #[inline(always)]
    pub fn is(self, kind: Kind) -> bool {
        self.latch().payload() == kind as u32
    }

    /// `None` if it is of another kind, or is changing.
    #[inline(always)]
    pub fn version_as(self, kind: Kind) -> Option<Version<'a>> {
        self.latch().version_with(kind as u32)
    }

    #[inline(always)]
    pub fn table(self) -> Table {
        let [_, a, b, c, d, ..] = self.0;
        Table::from_words([
            a.load(Relaxed),
            b.load(Relaxed),
            c.load(Relaxed),
            d.load(Relaxed),
        ])
    }

    /// A key's bucket in this one's table, and its offset there.
    #[inline(always)]
    pub fn step(self, lines: &'a [[AtomicU64; LINE_WORDS]], key: u64) -> Option<(Self, u64)> {
        let table = self.table();
        let place = table.place(key)?;
        Some((Self(lines.get(table.line_of(place.index))?), place.offset))
    }

    /// A guard bit for each low key whose offset is at most this one, and what is left below the guards.
    #[inline(always)]
    fn margins(self, offset: u64) -> u64 {
        ((offset * ONES) | GUARDS).wrapping_sub(self.0[OFFSETS].load(Relaxed))
    }

    /// The leaf behind as many low keys as there are guard bits, if it has one.
    #[inline(always)]
    fn child(self, guards: u64) -> Option<Child> {
        let sum = (guards >> OFFSET_BITS).wrapping_mul(ONES) >> (LANE_BITS * (LEAVES as u32 - 2));
        let word = self.0[(CHILDREN + sum as usize) % LINE_WORDS].load(Relaxed);
        (word != 0).then_some(Child(word))
    }

    /// The leaf for an offset. `None` also if a low key has the same, and so may be on either side of the key.
    #[inline(always)]
    pub fn leaf(self, offset: u64) -> Option<Child> {
        let margins = self.margins(offset);
        let (reached, passed) = (margins & GUARDS, margins.wrapping_sub(ONES) & GUARDS);
        (reached == passed).then(|| self.child(reached))?
    }

    /// The leaves of the highest and the lowest key with an offset.
    #[inline]
    pub fn leaves_around(self, offset: u64) -> [Option<Child>; 2] {
        let passed = offset.checked_sub(1).map_or(0, |below| self.margins(below));
        [
            self.child(self.margins(offset) & GUARDS),
            self.child(passed & GUARDS),
        ]
    }

    /// `later` has the offset of each further leaf's low key, ascending.
    pub fn set_leaves(self, first: Option<Child>, later: &[(u64, Child)]) {
        let mut held = self.latch().lock();
        held.payload = Kind::Leaves as u32;
        self.0[CHILDREN].store(first.map_or(0, |child| child.0), Relaxed);
        let mut offsets = GUARDS;
        for (lane, (offset, child)) in later.iter().enumerate() {
            offsets ^= (1 << OFFSET_BITS | offset) << (lane as u32 * LANE_BITS);
            self.0[CHILDREN + 1 + lane].store(child.0, Relaxed);
        }
        self.0[OFFSETS].store(offsets, Relaxed);
    }

    pub fn set_table(self, table: Table) {
        let mut held = self.latch().lock();
        held.payload = Kind::Table as u32;
        (self.0[1..].iter().zip(table.to_words())).for_each(|(word, new)| word.store(new, Relaxed));
    }

    pub fn empty(self) {
        if !self.is(Kind::Unfilled) {
            self.latch().lock().payload = Kind::Unfilled as u32;
        }
    }
}

#[cfg(all(test, not(shuttle)))]
mod tests {
    use super::*;

    #[test]
    fn an_offset_gives_the_leaf_of_the_last_low_key_below_it() {
        const LAST: u64 = (1 << OFFSET_BITS) - 1;
        let words = Default::default();
        for lows in [&[][..], &[0], &[LAST], &[7, 8, 900], &[0, 2, 5, 6, LAST]] {
            let later = Vec::from_iter(lows.iter().copied().zip((2..).map(Child)));
            Bucket(&words).set_leaves(Some(Child(1)), &later);
            for offset in 0..=LAST {
                let below = lows.iter().filter(|&&low| low < offset).count() as u64;
                let expected = (!lows.contains(&offset)).then_some(1 + below);
                let found = Bucket(&words).leaf(offset).map(|child| child.0);
                // At offset 0 an unused lane borrows from the next, which only costs a detour.
                assert!(found == expected || offset == 0 && found.is_none());
                let around = Bucket(&words)
                    .leaves_around(offset)
                    .map(|child| child.unwrap().0);
                assert_eq!(
                    around,
                    [1 + below + u64::from(expected.is_none()), 1 + below]
                );
            }
        }
    }
}
