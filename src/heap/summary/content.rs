//! What a block of a summary holds: links to other blocks, and then numbers and strings.

use crate::checksum::{self, word_of};
use crate::offset::{Offset, PAGE_BYTES};

const LINK_BYTES: usize = 16;

/// Leads to a block, and has its checksum. So no earlier block in the same place can pass for it. The
/// default leads to a block that is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub(super) at: Offset,
    pub(super) len: u32,
    pub(super) crc: u32,
}

impl Link {
    pub(super) fn to(at: Offset, bytes: &[u8]) -> Self {
        Self {
            at,
            len: bytes.len() as u32,
            crc: checksum::of_bytes(checksum::seed(at), bytes),
        }
    }

    pub(super) fn with_sizes(at: Offset, sizes: u64) -> Self {
        Self {
            at,
            len: sizes as u32,
            crc: (sizes >> 32) as u32,
        }
    }

    /// The checksum and the length, as they are stored.
    pub(super) fn sizes(self) -> u64 {
        u64::from(self.crc) << 32 | u64::from(self.len)
    }

    /// A block has its pages to itself, so that no one page holds both a node and the way to it.
    pub(super) fn block_bytes(self) -> u64 {
        u64::from(self.len).next_multiple_of(PAGE_BYTES)
    }
}

/// Fields, to be read in the order in which they were added.
#[derive(Clone, Default)]
pub(crate) struct Content {
    pub(super) links: Vec<Link>,
    fields: Vec<u8>,
}

impl Content {
    /// Takes a byte for each seven bits.
    pub fn push_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.fields.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.fields.push(number as u8);
    }

    pub fn push_word(&mut self, word: u64) {
        self.fields.extend(word.to_le_bytes());
    }

    pub fn push_bytes(&mut self, bytes: &[u8]) {
        self.push_number(bytes.len() as u64);
        self.fields.extend_from_slice(bytes);
    }

    pub fn push_link(&mut self, link: Link) {
        self.links.push(link);
    }

    pub fn push_content(&mut self, inner: &Self) {
        self.push_number(inner.links.len() as u64);
        self.links.extend_from_slice(&inner.links);
        self.push_bytes(&inner.fields);
    }

    pub fn reader(&self) -> ContentReader<'_> {
        ContentReader {
            links: &self.links,
            fields: &self.fields,
        }
    }

    /// The length of [`Content::to_bytes`].
    pub(super) fn len(&self) -> usize {
        4 + self.links.len() * LINK_BYTES + self.fields.len()
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        bytes.extend((self.links.len() as u32).to_le_bytes());
        for link in &self.links {
            bytes.extend(
                [link.at.0, link.sizes()]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
        }
        bytes.extend_from_slice(&self.fields);
        bytes
    }

    /// The content of the block behind `link`, if these are its bytes.
    pub(super) fn from_block(link: Link, bytes: &[u8]) -> Option<Self> {
        checksum::agree(Link::to(link.at, bytes), link).then_some(())?;
        let (count, rest) = bytes.split_first_chunk()?;
        let (links, fields) =
            rest.split_at_checked(u32::from_le_bytes(*count) as usize * LINK_BYTES)?;
        let links = links.chunks(LINK_BYTES).map(|link| {
            let (at, sizes) = (word_of(link), word_of(&link[8..]));
            (at.is_multiple_of(PAGE_BYTES) && at <= checksum::SEALED_MAX)
                .then_some(Link::with_sizes(Offset(at), sizes))
        });
        Some(Self {
            links: links.collect::<Option<_>>()?,
            fields: fields.to_vec(),
        })
    }
}

/// Each call gives `None` if the field is not there.
pub(crate) struct ContentReader<'a> {
    links: &'a [Link],
    fields: &'a [u8],
}

impl<'a> ContentReader<'a> {
    pub fn is_empty(&self) -> bool {
        self.fields.is_empty()
    }

    /// No number has more than 56 bits, so sums of a few cannot overflow.
    pub fn number(&mut self) -> Option<u64> {
        let last = self
            .fields
            .iter()
            .take(8)
            .position(|byte| byte & 0x80 == 0)?;
        let bytes = self.fields.split_off(..=last)?.iter().rev();
        Some(bytes.fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
    }

    pub fn word(&mut self) -> Option<u64> {
        self.fields.split_off(..8).map(word_of)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?;
        self.fields.split_off(..len as usize)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    pub fn link(&mut self) -> Option<Link> {
        self.links.split_off_first().copied()
    }

    pub fn content(&mut self) -> Option<Content> {
        let count = self.number()?;
        Some(Content {
            links: self.links.split_off(..count as usize)?.to_vec(),
            fields: self.bytes()?.to_vec(),
        })
    }
}
