//! The block through which a summary is found.
//!
//! A mark, a word with the content's checksum << 32 and its length, and the content. The mark is written
//! last by a close and cleared first by a write, so a pool has at most one root, and only while it is closed.

use std::io;

use super::content::{Content, Link};
use crate::checksum::{self, word_of};
use crate::heap::header;
use crate::limits::MAX_POOL_BYTES;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;

/// The mark is this XOR the word behind it, so one that the medium held before passes for no other root's.
const MARK: u64 = u64::from_le_bytes(*b"rm-close");
pub(super) const FRONT_BYTES: u64 = 16;
/// The header's word has the number of the root's page, and in these bits some of its checksum.
const CHECK_BITS: u32 = 18;

/// The copy of a catalog entry, and what its index has saved.
pub(crate) struct SavedEntry {
    pub at: Offset,
    pub(super) copy: Vec<u8>,
    pub part: Content,
}

#[derive(Default)]
pub(crate) struct Root {
    pub(super) pool_bytes: u64,
    /// The pool is free from here on.
    pub(super) tail: u64,
    /// The size of the other blocks. The root itself lies in free space.
    pub(super) block_bytes: u64,
    pub(super) peak_bytes: u64,
    /// Whether some blocks may be neither used nor free.
    pub has_leaks: bool,
    pub(super) free: Content,
    /// In the order of the catalog.
    pub entries: Vec<SavedEntry>,
}

impl Root {
    pub(super) fn to_content(&self) -> Content {
        let mut content = Content::default();
        // So no two roots have the same checksum, and the remains of one cannot pass for another.
        content.push_word(fastrand::u64(..));
        // Words, so that the root's length does not depend on its place.
        [
            self.pool_bytes,
            self.tail,
            self.block_bytes,
            self.peak_bytes,
            self.has_leaks.into(),
        ]
        .into_iter()
        .for_each(|word| content.push_word(word));
        content.push_content(&self.free);
        for entry in &self.entries {
            content.push_number(entry.at.0);
            content.push_bytes(&entry.copy);
            content.push_content(&entry.part);
        }
        content
    }

    fn from_content(content: &Content) -> Option<Self> {
        let mut fields = content.reader();
        fields.word()?;
        let mut size = || fields.word().filter(|&bytes| bytes <= MAX_POOL_BYTES);
        let mut root = Self {
            pool_bytes: size()?,
            tail: size()?,
            block_bytes: size()?,
            peak_bytes: size()?,
            has_leaks: size()? != 0,
            free: fields.content()?,
            entries: Vec::new(),
        };
        while !fields.is_empty() {
            root.entries.push(SavedEntry {
                at: Offset(
                    fields
                        .number()
                        .filter(|&at| at >= header::HEAP.0 && at % 16 == 0)?,
                ),
                copy: fields.bytes().filter(|copy| copy.len() % 8 == 0)?.to_vec(),
                part: fields.content()?,
            });
        }
        let is_sound =
            (header::HEAP.0..=root.pool_bytes).contains(&root.tail) && root.tail.is_multiple_of(16);
        is_sound.then_some(root)
    }

    /// The root behind a link, unless it is damaged.
    pub(super) fn read(storage: &dyn Storage, link: Link) -> Option<Self> {
        let at = Some(link.at).filter(|_| is_mark_intact(storage, link))?;
        (at.0 + FRONT_BYTES + u64::from(link.len) <= storage.len().ok()?).then_some(())?;
        let mut bytes = vec![0; (link.len as usize).next_multiple_of(8)];
        storage.read_at(&mut bytes, at.0 + FRONT_BYTES).ok()?;
        Self::from_content(&Content::from_block(link, &bytes[..link.len as usize])?)
    }

    /// Writes the root without its mark, and the header's word for it.
    pub(super) fn write(&self, storage: &dyn Storage, at: Offset) -> io::Result<Link> {
        let bytes = self.to_content().to_bytes();
        let link = Link::to(at, &bytes);
        let front = u128::from(link.sizes()) << 64;
        write_words(storage, [&front.to_le_bytes(), &bytes[..]].concat(), at)?;
        let word = checksum::seal(header::SUMMARY, header_value(link));
        storage
            .write_at(&word.to_le_bytes(), header::SUMMARY.0)
            .map(|()| link)
    }
}

/// A device takes only whole words.
pub(super) fn write_words(storage: &dyn Storage, mut bytes: Vec<u8>, at: Offset) -> io::Result<()> {
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    storage.write_at(&bytes, at.0)
}

pub(super) fn mark(storage: &dyn Storage, link: Link) -> io::Result<()> {
    storage.write_at(&(MARK ^ link.sizes()).to_le_bytes(), link.at.0)
}

pub(super) fn header_value(link: Link) -> u64 {
    value_for(link.at) | (u64::from(link.crc) % (1 << CHECK_BITS))
}

/// A value for the header's word that leads to `at`, and does not vouch for what is there.
pub(super) fn value_for(at: Offset) -> u64 {
    (at.0 / PAGE_BYTES) << CHECK_BITS
}

/// The value of the header's word, unless that is damaged.
pub(super) fn read_header_value(storage: &dyn Storage) -> Option<u64> {
    let mut word = [0; 8];
    storage.read_at(&mut word, header::SUMMARY.0).ok()?;
    checksum::unseal(header::SUMMARY, word_of(&word))
}

/// The root that a header's value leads to, if it is marked.
pub(super) fn marked_behind(storage: &dyn Storage, value: u64) -> Option<Link> {
    marked_at(storage, Offset((value >> CHECK_BITS) * PAGE_BYTES))
}

/// Also if a bit or two of the mark, or of the word behind it, are wrong.
fn marked_at(storage: &dyn Storage, at: Offset) -> Option<Link> {
    let [mark, sizes] = read_front(storage, at).filter(|_| at >= header::HEAP)?;
    ((mark ^ MARK ^ sizes).count_ones() <= 2).then_some(Link::with_sizes(at, sizes))
}

fn is_mark_intact(storage: &dyn Storage, link: Link) -> bool {
    read_front(storage, link.at).is_some_and(|[mark, sizes]| mark == MARK ^ sizes)
}

fn read_front(storage: &dyn Storage, at: Offset) -> Option<[u64; 2]> {
    let mut front = [0; FRONT_BYTES as usize];
    storage.read_at(&mut front, at.0).ok()?;
    Some([word_of(&front), word_of(&front[8..])])
}

/// Looks at every page for a sound root.
pub(super) fn search(storage: &dyn Storage) -> Option<Link> {
    let pages = 0..storage.len().ok()? / PAGE_BYTES;
    (pages.filter_map(|page| marked_at(storage, Offset(page * PAGE_BYTES))))
        .find(|&link| Root::read(storage, link).is_some())
}
