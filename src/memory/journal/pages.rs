//! What is known of each page that has been written.

use std::ops::Range;

use hashbrown::HashMap;

use crate::offset::{LINE_BYTES, Offset, PAGE_BYTES};

/// The masks have a bit for each line.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Page {
    /// The lines that the journal has. A replay would put them over anything written past it.
    pub logged: u64,
    /// The lines that are newer in memory than in their place in the file.
    pub dirty: u64,
    /// Whether the mapping has a copy of its own.
    pub is_private: bool,
    /// Whether it has been written to its place since the last sync of the whole file.
    pub is_unsynced: bool,
}

/// Pages by their numbers. Those of which nothing is to be said are left out.
#[derive(Default)]
pub(super) struct Pages {
    table: HashMap<u64, Page>,
    private: u64,
    unsynced: u64,
}

/// The pages that some bytes lie in, each with the mask of their lines.
pub(super) fn masks(bytes: Range<u64>) -> impl Iterator<Item = (u64, u64)> {
    (bytes.start / PAGE_BYTES..bytes.end.div_ceil(PAGE_BYTES)).map(move |number| {
        let page = number * PAGE_BYTES;
        let before = bytes.start.saturating_sub(page) / LINE_BYTES;
        let behind = (page + PAGE_BYTES).saturating_sub(bytes.end) / LINE_BYTES;
        (number, (u64::MAX << before) & (u64::MAX >> behind))
    })
}

/// The lines of a page that a mask names.
pub(super) fn lines(number: u64, mut mask: u64) -> impl Iterator<Item = Offset> {
    std::iter::from_fn(move || {
        let line = (mask != 0).then(|| u64::from(mask.trailing_zeros()))?;
        mask &= mask - 1;
        Some(Offset(number * PAGE_BYTES + line * LINE_BYTES))
    })
}

impl Pages {
    pub fn private(&self) -> u64 {
        self.private
    }

    pub fn unsynced(&self) -> u64 {
        self.unsynced
    }

    /// An estimate of the table's own size.
    pub fn dram_bytes(&self) -> u64 {
        (self.table.capacity() * size_of::<(u64, Page)>()) as u64
    }

    pub fn get(&self, number: u64) -> Page {
        self.table.get(&number).copied().unwrap_or_default()
    }

    #[inline]
    pub fn update<T>(&mut self, number: u64, change: impl FnOnce(&mut Page) -> T) -> T {
        let page = self.table.entry(number).or_default();
        let before = *page;
        let outcome = change(page);
        self.private = self.private + u64::from(page.is_private) - u64::from(before.is_private);
        self.unsynced = self.unsynced + u64::from(page.is_unsynced) - u64::from(before.is_unsynced);
        if *page == Page::default() {
            self.table.remove(&number);
        }
        outcome
    }

    /// Notes a sync of the whole file, and changes each page's masks.
    pub fn synced(&mut self, change: impl Fn(&mut Page)) {
        self.unsynced = 0;
        self.table.retain(|_, page| {
            page.is_unsynced = false;
            change(page);
            *page != Page::default()
        });
        self.table.shrink_to(4 * self.table.len());
    }

    /// The numbers of some pages, ascending.
    pub fn numbers(&self, is_wanted: impl Fn(&Page) -> bool) -> Vec<u64> {
        let wanted = self.table.iter().filter(|(_, page)| is_wanted(page));
        let mut numbers = Vec::from_iter(wanted.map(|(&number, _)| number));
        numbers.sort_unstable();
        numbers
    }
}
