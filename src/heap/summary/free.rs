//! The free space of a summary: a B-tree of ranges by address, whose blocks are loaded when a range in
//! them is wanted, or when one beside them has been freed and may merge.

use std::collections::BTreeMap;
use std::ops::Range;

use super::content::{Content, Link};
use super::{Root, Summary};
use crate::error::Result;
use crate::heap::extents::Extents;
use crate::heap::{BLOCK_ALIGN, Heap, header};
use crate::offset::PAGE_BYTES;

/// The most that an item takes in a block.
const ITEM_BYTES: usize = 48;
/// The items that are left for the root take at most this much.
const TOP_BYTES: usize = 2048;
const MAX_HEIGHT: u64 = 16;

/// One free range, or a block of them.
#[derive(Clone)]
pub(super) struct FreeItem {
    span: Range<u64>,
    /// 0 for a range; else more than that of any item in the block.
    height: u64,
    bytes: u64,
    longest: u64,
    link: Link,
}

impl FreeItem {
    fn range(span: Range<u64>) -> Self {
        Self {
            bytes: span.end - span.start,
            longest: span.end - span.start,
            span,
            height: 0,
            link: Link::default(),
        }
    }

    /// `end` is that of the item before it.
    fn push_to(&self, content: &mut Content, end: u64) {
        content.push_number((self.span.start - end) / BLOCK_ALIGN);
        content
            .push_number((self.span.end - self.span.start) / BLOCK_ALIGN * 2 + self.height.min(1));
        if self.height != 0 {
            [self.height, self.bytes, self.longest]
                .into_iter()
                .for_each(|it| content.push_number(it));
            content.push_link(self.link);
        }
    }
}

fn encode(items: &[FreeItem]) -> Content {
    let (mut content, mut end) = (Content::default(), 0);
    for item in items {
        item.push_to(&mut content, std::mem::replace(&mut end, item.span.end));
    }
    content
}

/// The items of a block, if they fit the item that leads to it.
fn decode(content: &Content, above: &FreeItem) -> Option<Vec<FreeItem>> {
    let (mut fields, mut items, mut end) = (content.reader(), Vec::new(), 0);
    while !fields.is_empty() {
        let (start, length) = (end + fields.number()? * BLOCK_ALIGN, fields.number()?);
        end = start + length / 2 * BLOCK_ALIGN;
        let mut item = FreeItem::range(start..end);
        if length % 2 == 1 {
            item.height = fields.number()?;
            item.bytes = fields.number()?.min(end - start);
            (item.longest, item.link) = (fields.number()?, fields.link()?);
        }
        (above.span.start <= start && end <= above.span.end && item.height < above.height)
            .then_some(())?;
        items.push(item);
    }
    Some(items)
}

/// The blocks that have not been loaded, by where their ranges begin.
#[derive(Default)]
pub(super) struct SavedFree {
    unloaded: BTreeMap<u64, FreeItem>,
    /// Those that have been. Freed at once, each could make another block wanted, and so on through all.
    pub loaded: Vec<Link>,
}

impl Summary {
    /// The free bytes that have not been loaded.
    pub(in crate::heap) fn free_bytes(&self) -> u64 {
        self.free
            .lock()
            .unloaded
            .values()
            .map(|item| item.bytes)
            .sum()
    }
}

impl Heap {
    pub(super) fn resume_free(&self, root: &Root) {
        self.free.0.lock().insert(root.tail..root.pool_bytes);
        let whole = FreeItem {
            height: MAX_HEIGHT,
            ..FreeItem::range(header::HEAP.0..root.tail)
        };
        let mut fields = root.free.reader();
        let items = fields.content().and_then(|top| decode(&top, &whole));
        let (Some(items), true) = (items, self.summary.learn_of(&root.free)) else {
            return self.note_leak();
        };
        self.add_free(&mut self.summary.free.lock(), items);
        std::iter::from_fn(|| fields.link()).for_each(|spare| self.release_block(spare));
    }

    fn add_free(&self, saved: &mut SavedFree, items: Vec<FreeItem>) {
        let mut free = self.free.0.lock();
        for item in items {
            match item.height {
                0 => free.insert(item.span),
                _ => drop(saved.unloaded.insert(item.span.start, item)),
            }
        }
    }

    /// Loads the blocks that `choose` names, again and again until it names none. Says if there were any.
    fn load_free(
        &self,
        mut choose: impl FnMut(&BTreeMap<u64, FreeItem>, &Extents) -> Vec<u64>,
    ) -> bool {
        let (mut saved, mut has_loaded) = (self.summary.free.lock(), false);
        loop {
            let chosen = choose(&saved.unloaded, &self.free.0.lock());
            if chosen.is_empty() {
                break;
            }
            for start in chosen {
                if let Some(item) = saved.unloaded.remove(&start)
                    && let Some(items) =
                        self.read_block(item.link, |content| decode(content, &item))
                {
                    saved.loaded.push(item.link);
                    self.add_free(&mut saved, items);
                }
            }
            has_loaded = true;
        }
        if saved.unloaded.is_empty() {
            (saved.loaded.drain(..)).for_each(|link| self.release_block(link));
        }
        has_loaded
    }

    /// Lets the ranges in DRAM merge with the saved ones.
    pub(in crate::heap) fn load_free_neighbours(&self) {
        self.load_free(|unloaded, free| {
            let touched = unloaded.values().filter(|item| free.touches(&item.span));
            touched.map(|item| item.span.start).collect()
        });
    }

    /// Takes a step towards the longest saved range, if that has so many bytes.
    pub(in crate::heap) fn load_longest_free(&self, bytes: u64) -> bool {
        let mut steps = 0..1;
        self.load_free(|unloaded, _| {
            let longest = steps
                .next()
                .and_then(|_| unloaded.values().max_by_key(|item| item.longest));
            Vec::from_iter(
                longest
                    .filter(|item| item.longest >= bytes)
                    .map(|item| item.span.start),
            )
        })
    }

    pub(in crate::heap) fn load_all_free(&self) {
        self.load_free(|unloaded, _| unloaded.keys().copied().collect());
    }
}

impl SavedFree {
    /// These blocks and the ranges of `free` that begin before `tail`, none of which touch them, in order.
    pub fn items(&self, free: &Extents, tail: u64) -> Vec<FreeItem> {
        let ranges = free
            .iter()
            .filter(|range| range.start < tail)
            .map(FreeItem::range);
        let mut items = Vec::from_iter(ranges.chain(self.unloaded.values().cloned()));
        items.sort_by_key(|item| item.span.start);
        items
    }
}

/// Whether items are apart, as they are unless the summary was forged.
pub(super) fn are_apart(items: &[FreeItem]) -> bool {
    items.is_sorted_by(|a, b| a.span.end <= b.span.start)
}

/// Packs items into blocks of a page each, level by level, and gives the few that lead to them all.
pub(super) fn pack(
    mut items: Vec<FreeItem>,
    mut write: impl FnMut(&Content) -> Result<Link>,
) -> Result<Content> {
    let mut height = 0;
    while encode(&items).len() > TOP_BYTES {
        height += 1;
        let mut above = Vec::new();
        for mut run in items.chunk_by(|a, b| (a.height < height) == (b.height < height)) {
            if run[0].height >= height {
                above.extend_from_slice(run);
                continue;
            }
            // A block that has outgrown its page leaves room in the first of the two.
            let page = PAGE_BYTES as usize;
            let most = if encode(run).len() <= page {
                usize::MAX
            } else {
                page * 3 / 4 - ITEM_BYTES
            };
            while !run.is_empty() {
                let (mut content, mut end, mut count) = (Content::default(), 0, 0);
                while count < run.len() && content.len() < most {
                    run[count].push_to(
                        &mut content,
                        std::mem::replace(&mut end, run[count].span.end),
                    );
                    count += 1;
                }
                let block = run.split_off(..count).unwrap_or_default();
                above.push(FreeItem {
                    span: block[0].span.start..end,
                    height,
                    bytes: block.iter().map(|item| item.bytes).sum(),
                    longest: block.iter().map(|item| item.longest).max().unwrap_or(0),
                    link: write(&content)?,
                });
            }
        }
        items = above;
    }
    Ok(encode(&items))
}
