//! What follows a remove: a leaf that is too sparse borrows from a neighbour, or merges with it.

use super::commit::TreeChange;
use super::inner::Separator;
use super::key::{self, SortKey};
use super::leaf::BtreeLeaf;
use super::read::FoundLeaf;
use super::{Body, Btree};
use crate::engine::slot::Goal;
use crate::error::Result;
use crate::heap::Writer;

impl Btree {
    /// Looks after the leaf of `key`, which has `len` entries left.
    pub(super) fn shrink(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        key: &SortKey,
        len: usize,
    ) -> Result<()> {
        // The space set aside for a batch allows for neither new low keys nor leaves filled by merges.
        let share = if writer.has_reserve() {
            0
        } else {
            self.config.merge
        };
        let least = self.shape.capacity * usize::from(share) / 1000;
        if len >= least.max(1) {
            return Ok(());
        }
        if let Some((left, right)) = self.neighbours(body, key)? {
            let change = TreeChange::new(self, writer, body.anchor)?;
            if len != 0 && left.len() + right.len() >= 2 * least {
                return self.borrow(body, change, left, right, least - len);
            }
            self.merge(body, change, left, right)?;
        }
        body.inner.rebalance(self, writer, body.anchor, key, share)
    }

    /// The leaf of `key` and one beside it, from its chain if possible, which spares the parent.
    fn neighbours(
        &self,
        body: &Body,
        key: &SortKey,
    ) -> Result<Option<(BtreeLeaf<'_>, BtreeLeaf<'_>)>> {
        let FoundLeaf { mut before, leaf } = self.locate(body, key, Goal::At)?;
        let (left, right) = match before.pop() {
            Some(left) => (left, leaf),
            None if leaf.link.chained => {
                let right = BtreeLeaf::open(self, leaf.link.next)?;
                (leaf, right)
            }
            None => match body.inner.siblings(self, key)? {
                [Some(first), _] => (FoundLeaf::walk(self, first, |_| Ok(true))?.leaf, leaf),
                [None, Some(right)] => (leaf, BtreeLeaf::open(self, right)?),
                [None, None] => return Ok(None),
            },
        };
        match left.link.next == right.at() {
            true => Ok(Some((left, right))),
            false => Err(left
                .node
                .corrupt("the inner nodes disagree with the leaves")),
        }
    }

    fn merge<'a>(
        &self,
        body: &mut Body,
        mut change: TreeChange<'a, '_>,
        mut left: BtreeLeaf<'a>,
        right: BtreeLeaf,
    ) -> Result<()> {
        let mut entries = right.entries()?;
        key::sort(&mut entries);
        entries.iter().try_for_each(|entry| left.insert(entry))?;
        if !left.link.chained {
            body.inner
                .splice(&mut change, &right.separator()?, true, Vec::new())?;
        }
        left.relink(left.low_key, right.link);
        change.add(left.finish());
        change.unlinked.nodes.push(right.at());
        change.unlinked.low_keys.push(right.low_key);
        change.commit();
        body.leaves -= 1;
        Ok(())
    }

    /// Moves `count` entries from the fuller leaf to the other.
    fn borrow<'a>(
        &self,
        body: &mut Body,
        mut change: TreeChange<'a, '_>,
        mut left: BtreeLeaf<'a>,
        mut right: BtreeLeaf<'a>,
        count: usize,
    ) -> Result<()> {
        let leftwards = left.len() < right.len();
        let (giver, taker) = if leftwards {
            (&mut right, &mut left)
        } else {
            (&mut left, &mut right)
        };
        let mut entries = giver.entries()?;
        key::sort(&mut entries);
        let (lower, upper) = entries.split_at(if leftwards {
            count
        } else {
            entries.len() - count
        });
        let key = lower[lower.len() - 1]
            .key
            .separator_below(self.layout, &upper[0].key);
        giver.remove_side(&key, leftwards)?;
        if leftwards { lower } else { upper }
            .iter()
            .try_for_each(|entry| taker.insert(entry))?;

        let low_key = change.new_low_key(&key)?;
        if !left.link.chained {
            let separator = Separator {
                key,
                low_key,
                leaf: right.at(),
            };
            body.inner
                .splice(&mut change, &right.separator()?, true, vec![separator])?;
        }
        change.unlinked.low_keys.push(right.low_key);
        right.relink(low_key, right.link);
        change.add(left.finish());
        change.add(right.finish());
        change.commit();
        Ok(())
    }
}
