//! The operations of a log.
//!
//! Each is the offset of a map's catalog entry (8 bytes), the key's length (2), its kind (2), the
//! length of its payload (4), the key and the payload.

use crate::checksum::word_of;
use crate::heap::{BlockClass, Piece};
use crate::offset::Offset;

const HEADER_BYTES: usize = 16;
/// In place of the length of a payload.
const REMOVE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Op<'a> {
    pub map: Offset,
    pub key: &'a [u8],
    pub action: Action<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    /// An insert of this value, or a remove.
    Write(Option<&'a [u8]>),
    /// An insert of the record behind this value word. A wide key is left to the record.
    Link(u64),
    /// A remove of every key up to and with this one.
    RemoveUpTo(&'a [u8]),
}

pub(super) enum Item<'a> {
    Op(Op<'a>),
    /// Space that was set aside for the operations. It is written as one with no map.
    Reserved(Piece),
}

fn append(out: &mut Vec<u8>, map: Offset, kind: u16, key: &[u8], payload: Option<&[u8]>) {
    let len = payload.map_or(REMOVE, |payload| payload.len() as u32);
    out.extend(map.0.to_le_bytes());
    out.extend((u64::from(len) << 32 | u64::from(kind) << 16 | key.len() as u64).to_le_bytes());
    out.extend_from_slice(key);
    out.extend_from_slice(payload.unwrap_or_default());
}

impl<'a> Op<'a> {
    pub fn bytes(&self) -> usize {
        let payload = match self.action {
            Action::Write(value) => value.map_or(0, <[u8]>::len),
            Action::Link(_) => 8,
            Action::RemoveUpTo(last) => last.len(),
        };
        HEADER_BYTES + self.key.len() + payload
    }

    /// The value, if this is an insert that has it.
    pub fn value(&self) -> Option<&'a [u8]> {
        match self.action {
            Action::Write(value) => value,
            _ => None,
        }
    }

    pub fn append_to(&self, out: &mut Vec<u8>) {
        match self.action {
            Action::Write(value) => append(out, self.map, 0, self.key, value),
            Action::Link(word) => append(out, self.map, 1, self.key, Some(&word.to_le_bytes())),
            Action::RemoveUpTo(last) => append(out, self.map, 2, self.key, Some(last)),
        }
    }
}

impl<'a> Item<'a> {
    /// Whether this is of a kind that format 1's first release did not know.
    pub fn needs_marker(&self) -> bool {
        !matches!(
            self,
            Self::Op(Op {
                action: Action::Write(_),
                ..
            })
        )
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Op(op) => op.bytes(),
            Self::Reserved(_) => HEADER_BYTES + 32,
        }
    }

    pub fn append_to(&self, out: &mut Vec<u8>) {
        match self {
            Self::Op(op) => op.append_to(out),
            Self::Reserved((class, range)) => {
                let words =
                    [class.align, class.bytes, range.start, range.end].map(u64::to_le_bytes);
                append(out, Offset::NONE, 3, &[], Some(words.as_flattened()));
            }
        }
    }

    pub fn parse(bytes: &mut &'a [u8]) -> Option<Self> {
        let header = bytes.split_off(..HEADER_BYTES)?;
        let (map, sizes) = (Offset(word_of(header)), word_of(&header[8..]));
        let key = bytes.split_off(..usize::from(sizes as u16))?;
        let payload = match (sizes >> 32) as u32 {
            REMOVE => None,
            len => Some(bytes.split_off(..len as usize)?),
        };
        let action = match ((sizes >> 16) as u16, payload) {
            (0, value) => Action::Write(value),
            (1, Some(word)) if word.len() == 8 => Action::Link(word_of(word)),
            (2, Some(last)) if key <= last => Action::RemoveUpTo(last),
            (3, Some(words)) if words.len() == 32 => {
                let [align, bytes, start, end] =
                    std::array::from_fn(|index| word_of(&words[index * 8..]));
                let is_sound = align.is_power_of_two()
                    && (16..=4096).contains(&align)
                    && start < end
                    && (start | end) % 16 == 0
                    && end < 1 << 48;
                return is_sound
                    .then_some(Self::Reserved((BlockClass { align, bytes }, start..end)));
            }
            _ => return None,
        };
        Some(Self::Op(Op { map, key, action }))
    }
}
