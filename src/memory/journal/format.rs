//! The journal's bytes: the anchor that says where it is, and the frames in it.

use crate::checksum::{self, word_of};
use crate::error::{Error, Result};
use crate::limits::MIN_POOL_BYTES;
use crate::offset::{LINE_BYTES, Offset};
use crate::storage::Storage;

/// The unit that a disk writes whole or not at all.
pub(crate) const SECTOR_BYTES: u64 = 512;
/// Two sealed words in one sector: the generation, then the place.
pub(crate) const ANCHOR: Offset = Offset(4096);
/// The end of the part of every pool that belongs to the header and the journal.
pub(crate) const RESERVED_BYTES: u64 = 16 << 10;
pub(super) const MAX_JOURNAL_BYTES: u64 = 64 << 20;

/// The checksum and the count of entries; the generation; the frame's position in the journal.
pub(super) const FRAME_HEADER_BYTES: usize = 24;
/// The offset of a line, and its content.
pub(super) const ENTRY_BYTES: usize = 8 + LINE_BYTES as usize;

/// The part of the file that holds the frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct JournalArea {
    pub start: u64,
    pub bytes: u64,
}

impl JournalArea {
    /// The small journal inside every pool, which needs no space that might be lacking.
    pub const BUILT_IN: Self = Self {
        start: ANCHOR.0 + SECTOR_BYTES,
        bytes: RESERVED_BYTES - ANCHOR.0 - SECTOR_BYTES,
    };

    fn encode(self) -> u64 {
        if self == Self::BUILT_IN {
            0
        } else {
            (self.start / MIN_POOL_BYTES) << 16 | (self.bytes / MIN_POOL_BYTES)
        }
    }

    fn decode(value: u64) -> Self {
        match value {
            0 => Self::BUILT_IN,
            _ => Self {
                start: (value >> 16) * MIN_POOL_BYTES,
                bytes: (value & 0xffff) * MIN_POOL_BYTES,
            },
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct JournalAnchor {
    /// Only frames of this generation count. Zero: there is nothing to replay.
    pub generation: u64,
    pub place: JournalArea,
}

impl JournalAnchor {
    pub const IDLE: Self = Self {
        generation: 0,
        place: JournalArea::BUILT_IN,
    };

    pub fn is_active(self) -> bool {
        self.generation != 0
    }

    pub fn to_bytes(self) -> [u8; 16] {
        let generation = checksum::seal(ANCHOR, self.generation);
        let place = checksum::seal(ANCHOR + 8, self.place.encode());
        (u128::from(place) << 64 | u128::from(generation)).to_le_bytes()
    }

    pub fn read(storage: &dyn Storage) -> Result<Self> {
        let mut bytes = [0; 16];
        storage
            .read_at(&mut bytes, ANCHOR.0)
            .map_err(Error::io(storage.path(), "read the journal"))?;
        let generation = checksum::unseal(ANCHOR, word_of(&bytes));
        let place = checksum::unseal(ANCHOR + 8, word_of(&bytes[8..])).map(JournalArea::decode);
        match generation.zip(place) {
            Some((generation, place)) if place.bytes <= MAX_JOURNAL_BYTES => {
                Ok(Self { generation, place })
            }
            _ => Err(Error::corrupt(
                storage.path(),
                ANCHOR.0,
                "the journal's anchor fails its checksum",
            )),
        }
    }
}

/// The anchor of a new pool.
pub(crate) fn idle_anchor() -> [u8; 16] {
    JournalAnchor::IDLE.to_bytes()
}

/// The room that a frame takes, given the bytes of its header and entries.
pub(super) fn padded(bytes: usize) -> u64 {
    (bytes as u64).next_multiple_of(SECTOR_BYTES)
}

/// Fills in the header at the front of `frame`, and pads it to whole sectors.
pub(super) fn finish_frame(frame: &mut Vec<u8>, generation: u64, position: u64) {
    let count = ((frame.len() - FRAME_HEADER_BYTES) / ENTRY_BYTES) as u64;
    frame[8..16].copy_from_slice(&generation.to_le_bytes());
    frame[16..24].copy_from_slice(&position.to_le_bytes());
    let crc = checksum::of_bytes(checksum::seed(Offset(count)), &frame[8..]);
    frame[..8].copy_from_slice(&(count << 32 | u64::from(crc)).to_le_bytes());
    frame.resize(padded(frame.len()) as usize, 0);
}

/// The count and checksum of the header at `position`, if one of this generation is there.
pub(super) fn header_at(journal: &[u8], generation: u64, position: u64) -> Option<(u64, u32)> {
    let header = journal
        .get(position as usize..)?
        .get(..FRAME_HEADER_BYTES)?;
    (word_of(&header[8..]) == generation && word_of(&header[16..]) == position)
        .then(|| (word_of(header) >> 32, word_of(header) as u32))
}

/// The entries of the frame at `position`, if a whole one of this generation is there.
pub(super) fn frame_at(journal: &[u8], generation: u64, position: u64) -> Option<&[u8]> {
    let (count, crc) = header_at(journal, generation, position)?;
    let frame = &journal[position as usize..];
    let frame = frame.get(..FRAME_HEADER_BYTES + count as usize * ENTRY_BYTES)?;
    let whole = checksum::agree(
        checksum::of_bytes(checksum::seed(Offset(count)), &frame[8..]),
        crc,
    );
    whole.then(|| &frame[FRAME_HEADER_BYTES..])
}
