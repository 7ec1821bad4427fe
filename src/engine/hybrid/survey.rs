//! The walk along the leaves that both recovery and the deep check make.

use std::ops::Range;

use super::entries::Entries;
use super::inner::Branch;
use super::leaf::{Header, LEAF_BYTES, LINES, Lines, SLOTS};
use super::line;
use super::seek::Seek;
use super::shadow::{Prints, Shadow};
use super::{Hybrid, crew};
use crate::engine::KeyBuf;
use crate::engine::slot::{self, Fence, Goal, Pair, Reference, bits};
use crate::error::Result;

use crate::medium::{Offset, Ticket};
use crate::pool::Census;

/// The links can be followed by one thread only. So it does that for this many leaves at a time, while
/// others go through the entries of the stretch before.
const STRETCH_LEAVES: usize = 4096;

/// The offsets and lengths of blocks that are yet to be claimed.
type Blocks = Vec<(Offset, u64)>;

/// A leaf whose header and fence have been verified.
#[derive(Clone)]
struct Fenced<'a> {
    lines: Lines<'a>,
    header: Header,
    fence_key: KeyBuf,
}

/// What the pool says of a leaf.
struct Surveyed<'a> {
    leaf: &'a Fenced<'a>,
    prints: Prints,
    live: u64,
    has_dead: bool,
}

impl Hybrid {
    /// Rebuilds the DRAM half of the map, and returns the number of entries.
    pub(super) fn recover(&self, census: &mut Census) -> Result<u64> {
        let mut leaves = Vec::new();
        let count = self.survey(census, |found| {
            let Fenced {
                lines,
                header,
                fence_key,
            } = found.leaf;
            if found.has_dead && self.layout.is_wide()
                || found.live == 0 && header.fence != Fence::LOWEST
            {
                self.untidy.lock().push(fence_key.to_vec());
            }
            self.store.ensure_arena_room(0)?;
            let child = Shadow::create(
                &self.store.arena,
                lines.offset(),
                &found.prints,
                Ticket::SETTLED,
            )
            .as_child();
            leaves.push(Branch {
                fence: header.fence,
                child,
            });
            Ok(())
        })?;
        // An inner node takes less than this for each of its children, but for the root.
        self.store.ensure_arena_room(leaves.len() as u64 * 32)?;
        self.directory.replace(&self.store, &leaves)?;
        Ok(count)
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, census: &mut Census) -> Result<()> {
        let memory = &self.store.memory;
        let (mut entries, mut leaves) = (Entries::new(self.layout), 0);
        let count =
            self.survey(census, |found| {
                let Fenced {
                    lines, fence_key, ..
                } = found.leaf;
                leaves += 1;
                entries.read(lines, found.live, 0..=u64::MAX)?;

                if entries.has_duplicate() {
                    return Err(memory.corrupt(lines.offset(), "a leaf holds a key twice"));
                }
                if self.layout.inline_width.is_none() {
                    entries.slots().iter().try_for_each(|&slot| {
                        Reference(entries.pair(slot).value).open(memory)?.verify()
                    })?;
                }
                match self.locate(&Seek::new(fence_key, Goal::At))? {
                    Some((shadow, _))
                        if shadow.at() == lines.offset() && shadow.prints() == found.prints =>
                    {
                        Ok(())
                    }
                    _ => Err(memory
                        .corrupt(lines.offset(), "a leaf differs from what was written to it")),
                }
            })?;
        if (count, leaves) != (self.entries.get(), self.directory.leaf_count()) {
            return Err(memory.corrupt(self.root, "a map has lost or gained entries"));
        }
        Ok(())
    }

    fn survey(
        &self,
        census: &mut Census,
        mut visit: impl FnMut(Surveyed) -> Result<()>,
    ) -> Result<u64> {
        let memory = &self.store.memory;
        let first = self.read_fenced(Offset(memory.load_sealed(self.root)?), census)?;
        if first
            .as_ref()
            .is_some_and(|first| first.header.fence != Fence::LOWEST)
        {
            return Err(memory.corrupt(self.root, "the first leaf has a fence"));
        }
        let (mut stretch, mut count) = (self.walk(first, census)?, 0);
        while !stretch.is_empty() {
            let onward = stretch.get(STRETCH_LEAVES).cloned();
            let mut next = Ok(Vec::new());
            let parts = crew::share(
                stretch.len().min(STRETCH_LEAVES),
                || next = self.walk(onward, census),
                |range| self.survey_part(&stretch, range),
            );
            for part in parts {
                let (leaves, records) = part?;
                records
                    .iter()
                    .try_for_each(|&(at, bytes)| census.claim(memory, at, bytes))?;
                for found in leaves {
                    count += u64::from(found.live.count_ones());
                    visit(found)?;
                }
            }
            stretch = next?;
        }
        Ok(count)
    }

    /// Follows the links from `first` for a stretch, and to the leaf that begins the next one.
    fn walk<'a>(
        &'a self,
        first: Option<Fenced<'a>>,
        census: &mut Census,
    ) -> Result<Vec<Fenced<'a>>> {
        let mut leaves = Vec::from_iter(first);
        while let Some(last) = leaves.last().filter(|_| leaves.len() <= STRETCH_LEAVES)
            && let Some(next) = self.read_fenced(last.header.next, census)?
        {
            if next.fence_key <= last.fence_key {
                return Err(
                    (self.store.memory).corrupt(last.header.next, "the leaves are out of order")
                );
            }
            leaves.push(next);
        }
        Ok(leaves)
    }

    fn survey_part<'a>(
        &self,
        stretch: &'a [Fenced],
        part: Range<usize>,
    ) -> Result<(Vec<Surveyed<'a>>, Blocks)> {
        let (mut leaves, mut records) = (Vec::with_capacity(part.len()), Blocks::new());
        for index in part {
            let next = stretch.get(index + 1);
            next.inspect(|next| {
                self.store
                    .memory
                    .prefetch(next.lines.offset(), LINES as u64)
            });
            let end = next.map(|next| &next.fence_key[..]);
            leaves.push(self.survey_leaf(&stretch[index], end, &mut records)?);
        }
        Ok((leaves, records))
    }

    fn read_fenced(&self, at: Offset, census: &mut Census) -> Result<Option<Fenced<'_>>> {
        let memory = &self.store.memory;
        if at.is_none() {
            return Ok(None);
        }
        if !at.0.is_multiple_of(LEAF_BYTES) {
            return Err(memory.corrupt(at, "a leaf is misaligned"));
        }
        census.claim(memory, at, LEAF_BYTES)?;
        let lines = Lines::at(memory, at)?;
        let header = lines.header()?;
        memory.prefetch(header.next, 1);
        let fence_key = self.layout.claim_fence(memory, census, at, header.fence)?;
        if lines.line(0)?.live() & 1 == 0 {
            return Err(memory.corrupt(at, "a leaf's header is malformed"));
        }
        Ok(Some(Fenced {
            lines,
            header,
            fence_key,
        }))
    }

    fn survey_leaf<'a>(
        &self,
        leaf: &'a Fenced,
        end: Option<&[u8]>,
        records: &mut Blocks,
    ) -> Result<Surveyed<'a>> {
        let (memory, at) = (&self.store.memory, leaf.lines.offset());
        let (mut pairs, mut stored) = ([Pair::default(); SLOTS], 0);
        for (index, pairs) in pairs.chunks_exact_mut(line::SLOTS).enumerate() {
            let (line, read) = leaf.lines.line_with_pairs(index)?;
            if !line.is_well_formed() {
                return Err(memory.corrupt(at, "a line of a leaf is malformed"));
            }
            pairs.copy_from_slice(&read);
            stored |= line.live() << (index * line::SLOTS);
        }
        stored &= !1;
        if self.layout.inline_width.is_none() {
            bits(stored).for_each(|slot| memory.prefetch(Reference(pairs[slot].value).at(), 1));
        }

        let (start_head, end_head) = (
            slot::head(&leaf.fence_key),
            end.map_or(u64::MAX, slot::head),
        );
        let unused_bits = self.layout.unused_head_bits();
        let mut found = Surveyed {
            leaf,
            prints: [0; SLOTS],
            live: 0,
            has_dead: false,
        };
        let mut strays = false;
        for slot in bits(stored) {
            let pair = pairs[slot];
            let mut live = pair.head < end_head;
            if pair.head == end_head {
                live = end.map_or(Ok(true), |end| self.is_below(pair, end))?;
                if !live && self.layout.is_wide() {
                    // A flipped bit in a key must not pass for a split.
                    Reference(pair.value).open(memory)?.verify()?;
                }
            }
            strays |= pair.head < start_head || pair.head & unused_bits != 0;
            strays |= pair.head == start_head && self.is_below(pair, &leaf.fence_key)?;
            found.live |= u64::from(live) << slot;
            found.prints[slot] = self.layout.hash(pair).print() * u8::from(live);
        }
        if strays {
            return Err(memory.corrupt(at, "a leaf holds a key that is not its own"));
        }
        found.has_dead = found.live != stored;
        for slot in bits(if self.layout.inline_width.is_none() {
            found.live
        } else {
            0
        }) {
            let record = self.layout.value_record(memory, at, pairs[slot].value)?;
            self.longest_key
                .note(Reference(pairs[slot].value).key_len());
            records.push((record.at(), record.bytes()));
        }
        Ok(found)
    }

    /// Whether an entry's key is below a fence that has the same head.
    fn is_below(&self, pair: Pair, fence_key: &[u8]) -> Result<bool> {
        if !self.layout.is_wide() {
            return Ok(false);
        }
        Ok(Reference(pair.value)
            .open(&self.store.memory)?
            .compare_key(fence_key)
            .is_lt())
    }
}
