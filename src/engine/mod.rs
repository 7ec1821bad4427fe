//! Ordered maps of bytes, behind one trait. Keys sort as their bytes do.

mod btree;
mod builder;
mod chunk;
mod confirm;
mod damaged;
mod embedded;
mod hybrid;
mod keyed;
mod kind;
mod latch;
mod node_list;
mod nv;
mod parameters;
mod recovery_scan;
mod remains;
mod scratch;
mod separator;
mod slot;
mod slot_words;
mod stored;
mod stored_nodes;
mod vlab;
mod workers;
mod write;

pub use btree::{Cost, CostModel};
pub(crate) use chunk::{Chunk, KeyBuf};
pub(crate) use hybrid::{Cursor, Step};
pub use kind::Engine;
pub(crate) use scratch::Scratch;
pub(crate) use slot::SlotLayout;
pub(crate) use stored::LongestKey;
pub use vlab::set_view_budget;
pub(crate) use write::{Precondition, SlotWrite, WriteOutcome};

use std::ops::Bound;

use crate::catalogued::Visit;
use crate::error::Result;
use crate::heap::summary::Save;
use crate::heap::{MarkBitmap, Needs, Writer};
use crate::loss::Gap;
use crate::offset::Offset;

/// What an engine is told about its map.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    /// For messages.
    pub name: String,
    /// The sealed word through which the engine reaches its blocks; zero for an empty map.
    pub root: Offset,
    /// The length of every key, if it is fixed.
    pub key_width: Option<usize>,
    /// The length of every value, if it is fixed.
    pub value_width: Option<usize>,
}

/// Where a lookup has put the value.
#[derive(Clone, Copy)]
pub(crate) enum Found {
    /// In the low bytes of this word; the map's value width says how many.
    Word(u64),
    /// In the caller's buffer.
    Buffer,
}

/// Receives the result of each of several lookups, and the buffer that it may be in.
pub(crate) type OnFound<'a> = dyn FnMut(Option<Found>, &mut Vec<u8>) -> Result<()> + 'a;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

pub(crate) type KeyBounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

#[derive(Clone, Copy, Default)]
pub(crate) struct Stats {
    pub entries: u64,
    pub nodes: u64,
    pub capacity: u64,
}

/// An ordered map. Keys and values have been checked against the limits and the widths.
pub(crate) trait Ordered: Send + Sync {
    /// Looks a key up. `buffer` is cleared if it is used.
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>>;

    /// A short way for a map whose keys and values fit in the low bytes of a word. An engine may always
    /// decline with `None`.
    fn get_word(&self, _key: u64) -> Option<Option<u64>> {
        None
    }

    /// The same for an insert. Its words stay in registers: after the last write's fence, one that was passed
    /// in memory could not be loaded until that write's flush had ended.
    fn put_word(&self, _writer: &mut Writer, _key: u64, _value: u64) -> Option<WriteOutcome> {
        None
    }

    /// Looks several keys up, and reports them in order.
    fn get_many(&self, keys: &[&[u8]], each: &mut OnFound) -> Result<()> {
        let mut buffer = Vec::new();
        keys.iter()
            .try_for_each(|key| each(self.get(key, &mut buffer)?, &mut buffer))
    }

    fn contains(&self, key: &[u8]) -> Result<bool>;

    /// Inserts, overwrites or, for `None`, removes. On success the writer holds a lane.
    fn write(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome>;

    /// The same with the word that the slot is to hold. A record that it refers to is durable, and
    /// stays the caller's unless the write applies.
    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome>;

    /// How entries go into slots, and the longest key so far.
    fn slots(&self) -> (SlotLayout, &LongestKey);

    /// Fills `chunk` with up to `limit` entries from one end of `bounds`, and says where to go on.
    /// It may find none and still not be at the end.
    fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()>;

    /// Moves `cursor` to the next entry from one end of `bounds`. An engine may always decline.
    fn step(&self, _bounds: KeyBounds, _direction: Direction, _cursor: &mut Cursor) -> Step {
        Step::Declined
    }

    fn stats(&self) -> Stats;

    /// The DRAM that it takes outside the pool's arena.
    fn dram_bytes(&self) -> u64 {
        0
    }

    /// What else a user may want to know of how the map works at present.
    fn note(&self) -> Option<String> {
        None
    }

    /// Reads the nodes that own the keys from `first` to `last`, if they have not been read. So damage to
    /// them is met before a commit, and not while its log is applied.
    fn warm(&self, _first: &[u8], _last: &[u8]) -> Result<()> {
        Ok(())
    }

    /// The nodes and low keys that inserting so many new keys can take, whichever they are, in key
    /// order and mixed with removes. For one key it holds whatever other writers do meanwhile.
    fn worst_case(&self, inserts: u64) -> Needs;

    /// The same for just these writes, which takes a search for each. Nobody else is writing the map.
    fn needs(&self, writes: &[SlotWrite]) -> Needs {
        let is_new =
            |write: &&SlotWrite| write.word.is_some() && !self.contains(write.key).unwrap_or(false);
        self.worst_case(writes.iter().filter(is_new).count() as u64)
    }

    /// Applies writes whose keys ascend. Nobody else is writing the map.
    fn apply(&self, writer: &mut Writer, writes: &[SlotWrite]) -> Result<()> {
        one_by_one(self, writer, writes)
    }

    /// Removes the keys from `first` to `last`, and says how many there were. A crash may leave some,
    /// and the call is then repeated. The writer is the sole one.
    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64>;

    /// Merges the sparse nodes that had to wait for a batch's end.
    fn rebalance(&self, _writer: &mut Writer) -> Result<()> {
        Ok(())
    }

    /// Starts to build new content, out of sight.
    fn loader(&self) -> Box<dyn Loader + '_>;

    /// Removes every entry at once. The writer is the sole one.
    fn clear(&self, writer: &mut Writer) -> Result<()>;

    /// Frees all blocks of a map that is no longer reachable; every later call fails with
    /// `NotFound`. The writer is the sole one.
    fn destroy(&self, writer: &mut Writer);

    /// Finishes what a crash interrupted. Called once, before anything is allocated.
    fn repair(&self) -> Result<()>;

    /// Verifies every byte, and claims every block. Writers are paused.
    fn check(&self, reached: &mut MarkBitmap) -> Result<()>;

    /// Visits the sound entries in order, and says among which keys there are others. Writers are paused.
    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>>;

    /// Gives up what the next open can use in place of a scan, if anything. No other call follows.
    fn save(&mut self) -> Option<Save> {
        None
    }
}

/// Builds a map from ascending keys. Dropping it frees whatever was not published, so it must not
/// be dropped while its thread holds a writer.
pub(crate) trait Loader {
    /// Adds an entry behind the one whose key was `previous`.
    fn push(&mut self, previous: &[u8], key: &[u8], value: &[u8]) -> Result<()>;

    /// Replaces the map's content by what was pushed. The writer is the sole one, and the map has
    /// not been dropped.
    fn publish(&mut self, writer: &mut Writer) -> Result<()>;
}

fn one_by_one(
    map: &(impl Ordered + ?Sized),
    writer: &mut Writer,
    writes: &[SlotWrite],
) -> Result<()> {
    writes.iter().try_for_each(|&write| {
        map.write_slot(writer, write, Precondition::Always)?;
        writer.maintain()
    })
}
