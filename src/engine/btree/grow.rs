//! Putting new entries into leaves, and splitting those.

use smallvec::smallvec;

use super::anchor::Anchor;
use super::commit::{Records, TreeChange, commit};
use super::inner::{Separator, worst_case_nodes};
use super::key::{self, KeyedValue, SortKey};
use super::leaf::{BtreeLeaf, LeafLink};
use super::log_slot::{CHUNK_BYTES, LogSlot};
use super::read::FoundLeaf;
use super::split::{Overfull, OwnedKeys};
use super::{Body, Btree};
use crate::engine::node_list::NodeList;
use crate::engine::slot::Goal;
use crate::error::Result;
use crate::heap::{NODE_ALIGN, Need, Needs, Writer};
use crate::meter::{IndexEvent, Purpose};
use crate::offset::LINE_BYTES;

impl Btree {
    /// Places those of the ascending entries that belong in the same leaf as the last, and takes
    /// off the end of `waiting` as many as it has placed, even if it then fails.
    pub(super) fn merge_last_leaf(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        waiting: &mut &[KeyedValue],
    ) -> Result<()> {
        let last = &waiting[waiting.len() - 1].key;
        let found = self.locate(body, last, Goal::At)?;
        let low = found.leaf.separator()?;
        if low > *last {
            return Err(found.leaf.node.corrupt("the leaves are out of order"));
        }
        let lower = waiting.partition_point(|entry| entry.key < low);
        let extent = match body.splitter.looks_ahead() {
            true => Some(OwnedKeys {
                low,
                high: found
                    .leaf
                    .next()?
                    .map(|next| next.separator())
                    .transpose()?,
            }),
            false => None,
        };
        let mut incoming = &waiting[lower..];
        let placed = self.place(
            body,
            writer,
            found,
            &mut incoming,
            extent.as_ref(),
            Records::Durable,
        );
        *waiting = &waiting[..lower + incoming.len()];
        placed
    }

    /// Places ascending entries that belong at `found`, and takes them off the end of `incoming`.
    /// One entry is placed by one commit.
    pub(super) fn place<'a>(
        &'a self,
        body: &mut Body,
        writer: &mut Writer,
        mut found: FoundLeaf<'a>,
        incoming: &mut &[KeyedValue],
        extent: Option<&OwnedKeys>,
        records: Records,
    ) -> Result<()> {
        let total = found.leaf.len() + incoming.len();
        let (mut entries, mut cuts) = (Vec::new(), Vec::new());
        if total > self.shape.capacity
            || extent.is_some_and(|extent| body.splitter.may_split_early(extent, total, self.shape))
        {
            entries = found.leaf.entries()?;
            entries.extend_from_slice(incoming);
            cuts = body.splitter.cut(Overfull {
                entries: &mut entries,
                incoming: incoming.len(),
                shape: self.shape,
                extent,
            });
        }
        if cuts.is_empty() {
            incoming
                .iter()
                .try_for_each(|entry| found.leaf.insert(entry))?;
            commit(body.anchor.undo(self)?, &[found.leaf.finish()], records);
            body.entries += std::mem::take(incoming).len() as u64;
            return Ok(());
        }

        // The highest part leaves first. The lowest stays, and is filled along with the last split.
        while let Some(cut) = cuts.pop() {
            let upper = entries.split_off(cut);
            let below = entries[cuts.last().copied().unwrap_or(0)..]
                .iter()
                .map(|entry| &entry.key)
                .max();
            let low_key = match below.zip(upper.iter().map(|entry| &entry.key).min()) {
                Some((below, above)) if below < above => below.separator_below(self.layout, above),
                _ => return Err(found.leaf.node.corrupt("a leaf holds a key twice")),
            };
            let lower = &incoming[..incoming.partition_point(|entry| entry.key < low_key)];
            let (joining, waiting) = if cuts.is_empty() {
                (lower, &[][..])
            } else {
                (&[][..], lower)
            };
            self.split(body, writer, found, low_key, upper, joining)?;
            body.entries += (incoming.len() - waiting.len()) as u64;
            *incoming = waiting;
            if cuts.is_empty() {
                break;
            }
            found = self.locate(body, &entries[0].key, Goal::At)?;
        }
        Ok(())
    }

    /// Makes a new leaf of `upper`, which has all that the leaf holds from `key` on, and adds
    /// `joining` to what remains.
    fn split(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        found: FoundLeaf,
        key: SortKey,
        mut upper: Vec<KeyedValue>,
        joining: &[KeyedValue],
    ) -> Result<()> {
        let FoundLeaf {
            before: mut chain,
            mut leaf,
        } = found;
        let mut change = TreeChange::new(self, writer, body.anchor)?;
        let moved = leaf.remove_side(&key, false)?;
        joining.iter().try_for_each(|entry| leaf.insert(entry))?;
        if self.format.ordered_slots(self.shape) != 0 {
            key::sort(&mut upper);
        }
        let (node, low_key, link) = (
            change.new_node(Purpose::Data)?,
            change.new_low_key(&key)?,
            leaf.link,
        );
        leaf.relink(
            leaf.low_key,
            LeafLink {
                next: node.at(),
                chained: true,
            },
        );
        chain.extend([
            leaf,
            BtreeLeaf::create(
                self,
                node,
                (low_key, link),
                upper.iter().map(KeyedValue::words),
            ),
        ]);
        if link.chained {
            let rest = FoundLeaf::walk(self, link.next, |_| Ok(true))?;
            chain.extend(rest.before.into_iter().chain([rest.leaf]));
        }
        if chain.len() > 1 + usize::from(self.config.overflow) {
            let separator = |leaf: &BtreeLeaf| {
                let key = if leaf.low_key == low_key {
                    key.clone()
                } else {
                    leaf.separator()?
                };
                Ok(Separator {
                    key,
                    low_key: leaf.low_key,
                    leaf: leaf.at(),
                })
            };
            let separators = chain[1..].iter().map(separator).collect::<Result<_>>()?;
            for leaf in &mut chain {
                leaf.relink(
                    leaf.low_key,
                    LeafLink {
                        chained: false,
                        ..leaf.link
                    },
                );
            }
            body.inner.splice(&mut change, &key, false, separators)?;
        }
        chain.into_iter().for_each(|leaf| change.add(leaf.finish()));
        change.commit();
        body.leaves += 1;
        self.memory().count(IndexEvent::Split {
            moved: moved as u64,
        });
        Ok(())
    }

    /// The most that `inserts` can allocate besides their records, while no merge fills a leaf.
    pub(super) fn worst_case_growth(&self, inserts: u64) -> Needs {
        let state = self.state.read();
        let (body, limit) = (state.body.as_ref(), u64::from(self.config.buffer));
        let (leaves, buffered) = body.map_or((1, 0), |body| {
            (body.leaves, body.buffer.entries.len() as u64)
        });
        if inserts == 0 {
            return Needs::new();
        }
        // Each remove of a buffered key lets one more insert into the buffer, and none comes out.
        let entering = inserts
            .saturating_sub(limit.saturating_sub(buffered))
            .max(1);
        let room =
            (self.shape.capacity - self.config.splitter().larger_half(self.shape)) as u64 + 1;
        let new = entering.min(leaves + entering / room);
        let inner = match body {
            Some(body) => body.inner.worst_case_nodes(self, leaves, new),
            None if self.config.inner_in_dram => 0,
            None => worst_case_nodes(self, 0, leaves, new),
        };
        let first = u64::from(body.is_none());
        smallvec![
            Need::new(new + inner + first, self.node_bytes(), self.node_align()),
            Need::new(first, Anchor::bytes(self), LINE_BYTES),
            Need::new(
                inserts.min(limit).div_ceil(LogSlot::per_chunk(self)),
                CHUNK_BYTES,
                NODE_ALIGN,
            ),
            self.longest_key.low_keys(self.layout, new),
        ]
    }
}
