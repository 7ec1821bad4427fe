//! Reading a gap from the partitions, in bounded memory.
//!
//! Pages are read in the order in which a merge would need them, and their entries are then sorted
//! together. That costs one heap operation a page, where a merge costs one an entry.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::entries::{EntryBuffer, PAGE_BYTES};
use super::index::AdaptiveIndex;
use super::point::PointRange;
use super::state::MergeState;
use crate::error::Result;

/// Where a partition's share of a range starts.
pub(super) struct ShareStart {
    pub partition: usize,
    pub start: usize,
}

impl AdaptiveIndex {
    /// Puts the first live entries of `part`, which is in a gap, into `out`, sorted, and shortens
    /// `part` to what they cover. They weigh about `budget` bytes, and at most twice that.
    pub(super) fn gather(
        &self,
        state: &MergeState,
        part: &mut PointRange,
        mut budget: usize,
        out: &mut EntryBuffer,
    ) -> Result<Vec<ShareStart>> {
        let (memory, mut page, mut dead) =
            (self.memory(), EntryBuffer::new(self.shape), Vec::new());
        let (mut sources, mut has_given) = (Vec::new(), vec![false; state.partitions.len()]);
        // For each partition: a point before which it has been read, and its next page if known.
        let mut unread: BinaryHeap<_> = (state.partitions.iter().enumerate())
            .filter(|(_, it)| it.bounds.start < part.end && part.start < it.bounds.end)
            .map(|(index, it)| Reverse(((&it.bounds.start).max(&part.start).clone(), index, None)))
            .collect();
        unread.extend(
            (0..state.in_tree.len()).map(|index| Reverse((part.start.clone(), index, None))),
        );
        out.clear();
        while let Some(Reverse((reached, index, number))) = unread.pop()
            && reached < part.end
        {
            // About half a page of each other partition lies past `reached`, and will be cut.
            if out.weight() >= budget + unread.len() * PAGE_BYTES / 2 && reached > part.start {
                part.end = reached;
                break;
            }
            if let Some(tree) = self.partitioned_tree() {
                let next = tree.load(
                    state.in_tree[index],
                    &(reached..part.end.clone()),
                    &mut page,
                )?;
                out.extend(&page, page.within(part), &[]);
                unread.extend(next.map(|next| Reverse((next, index, None))));
            } else {
                let partition = &state.partitions[index];
                let number =
                    number.map_or_else(|| partition.seek(memory, &part.start, &mut page), Ok)?;
                let first = partition.load(memory, number, &mut page)?;
                let range = page.within(part);
                state.list_dead(memory, partition, first, range.clone(), &mut dead)?;
                if range.len() > dead.len() && !std::mem::replace(&mut has_given[index], true) {
                    sources.push(ShareStart {
                        partition: index,
                        start: first + range.start,
                    });
                }
                out.extend(&page, range, &dead);
                if number + 1 < partition.pages {
                    unread.push(Reverse((page.bounds().end, index, Some(number + 1))));
                }
            }
            // With very many partitions, even one page of each is too much.
            if out.weight() >= 2 * budget {
                out.sort();
                part.end = out.point(out.len() / 2).max(out.point(0).after());
                out.cut_at(&part.end);
                out.compact();
                // Equal entries cannot be parted, and must not be sorted over and over.
                budget = budget.max(out.weight() * 2 / 3);
            }
        }
        if part.is_empty() {
            return Err(self.damage("a partition is out of order"));
        }
        out.sort();
        out.cut_at(&part.end);
        Ok(sources)
    }
}
