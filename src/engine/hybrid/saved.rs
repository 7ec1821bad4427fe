//! The directory in a pool's summary.
//!
//! A node is saved as its branches. One of height 1 lies within what leads to it, and any other has a
//! block, which stays as it is until the node or one below it changes.

use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;

use super::Hybrid;
use super::directory::{Directory, EMPTY, Path};
use super::geometry::LEAF_BYTES;
use super::inner::{Branch, FANOUT, InnerNode};
use crate::engine::latch::Latch;
use crate::engine::slot::LowKey;
use crate::error::Result;
use crate::heap::summary::{Content, ContentReader, Link, Save, Saver};
use crate::heap::{Heap, NodeId, ShardedCounter, header};
use crate::limits::{MAX_KEY_BYTES, MAX_POOL_BYTES};
use crate::offset::Offset;

const MAX_HEIGHT: u64 = 16;

/// Where a node's branches are.
#[derive(Clone)]
pub(super) enum SavedBranches {
    Inline(Content),
    Block(Link),
}

/// A child as the summary has it.
#[derive(Clone)]
pub(super) struct SavedChild {
    /// The leaf, or the first one below the node. From there, links lead to the others.
    pub first_leaf: Offset,
    /// `None` for a leaf.
    pub branches: Option<SavedBranches>,
}

pub(super) struct SavedBranch {
    pub low_key: LowKey,
    /// All of a wide low key, so that loading a node reads no record.
    pub key: Vec<u8>,
    pub child: SavedChild,
}

/// The nodes that are cold, and the others whose blocks are still right.
#[derive(Default)]
pub(super) struct SavedNodes(pub HashMap<u32, SavedChild>);

impl SavedNodes {
    pub fn forget(&mut self, heap: &Heap, node: NodeId) {
        if let Some(SavedBranches::Block(link)) =
            self.0.remove(&node.0).and_then(|child| child.branches)
        {
            heap.release_block(link);
        }
    }

    /// Comes before the last node of a path changes.
    #[inline]
    pub fn forget_path(&mut self, heap: &Heap, path: &Path) {
        if !self.0.is_empty() {
            path.iter().for_each(|(node, _)| self.forget(heap, node.id));
        }
    }
}

impl SavedChild {
    fn push_to(&self, content: &mut Content) {
        content.push_number(self.first_leaf.0 / LEAF_BYTES);
        match &self.branches {
            Some(SavedBranches::Inline(branches)) => content.push_content(branches),
            Some(SavedBranches::Block(link)) => content.push_link(*link),
            None => {}
        }
    }

    fn read(fields: &mut ContentReader, height: u32) -> Option<Self> {
        let leaves = header::HEAP.0 / LEAF_BYTES..MAX_POOL_BYTES / LEAF_BYTES;
        Some(Self {
            first_leaf: Offset(fields.number().filter(|leaf| leaves.contains(leaf))? * LEAF_BYTES),
            branches: match height {
                0 => None,
                1 => Some(SavedBranches::Inline(fields.content()?)),
                _ => Some(SavedBranches::Block(fields.link()?)),
            },
        })
    }
}

impl Directory {
    /// The branches of a node of this height, unless they are malformed.
    pub fn parse_branches(&self, content: &Content, height: u32) -> Option<Vec<SavedBranch>> {
        let (mut fields, mut branches) = (content.reader(), Vec::<SavedBranch>::new());
        while !fields.is_empty() {
            let low_key = LowKey(fields.word()?);
            let key = if self.wide {
                fields.bytes()?.to_vec()
            } else {
                Vec::new()
            };
            let ascends = branches.last().is_none_or(|last| match self.wide {
                true => last.key < key,
                false => last.low_key.0 < low_key.0,
            });
            (ascends && branches.len() < FANOUT && key.len() <= MAX_KEY_BYTES).then_some(())?;
            let child = SavedChild::read(&mut fields, height - 1)?;
            branches.push(SavedBranch {
                low_key,
                key,
                child,
            });
        }
        (!branches.is_empty()).then_some(branches)
    }

    /// Writes the blocks below a node that have changed.
    fn save_node(
        &self,
        saver: &mut Saver,
        saved: &mut SavedNodes,
        id: NodeId,
    ) -> Result<SavedChild> {
        if let Some(mut child) = saved.0.remove(&id.0) {
            if let Some(SavedBranches::Block(link)) = &mut child.branches {
                *link = saver.keep(*link)?;
            }
            return Ok(child);
        }
        let heap = saver.heap;
        let (node, mut content, mut first_leaf) = (
            InnerNode::of(&heap.arena, id, self.wide),
            Content::default(),
            None,
        );
        for Branch { low_key, child } in node.branches() {
            content.push_word(low_key.0);
            if self.wide {
                content.push_bytes(&self.layout.read_low_key(&heap.memory, low_key)?);
            }
            let child = match child.leaf_at() {
                Some(first_leaf) => SavedChild {
                    first_leaf,
                    branches: None,
                },
                None => self.save_node(saver, saved, child.id())?,
            };
            child.push_to(&mut content);
            first_leaf.get_or_insert(child.first_leaf);
        }
        Ok(SavedChild {
            first_leaf: first_leaf.unwrap_or_default(),
            branches: Some(match node.header().height() {
                1 => SavedBranches::Inline(content),
                _ => SavedBranches::Block(saver.write(&content)?),
            }),
        })
    }
}

impl Hybrid {
    /// The counts, the height, and the root as a child.
    pub(super) fn take_for_summary(&mut self) -> Save {
        let directory = std::mem::replace(&mut self.directory, Directory::new(self.layout));
        let mut content = Content::default();
        [
            self.entries.get(),
            directory.leaf_count(),
            self.longest_key.get() as u64,
        ]
        .into_iter()
        .for_each(|number| content.push_number(number));
        Box::new(move |saver| {
            let root = NodeId(Latch(&directory.root).payload());
            if root.0 != EMPTY {
                let node = InnerNode::of(&saver.heap.arena, root, directory.wide);
                content.push_number(node.header().height().into());
                directory
                    .save_node(saver, &mut directory.changes.turn.lock(), root)?
                    .push_to(&mut content);
            }
            Ok(content)
        })
    }

    /// Takes up what a close has saved, with a cold root. `None` if that is malformed.
    pub(in crate::engine) fn resume(mut self, content: &Content) -> Result<Option<Self>> {
        let mut fields = content.reader();
        let mut parse = || {
            let counts = (fields.number()?, fields.number()?, fields.number()?);
            if fields.is_empty() {
                return Some((counts, None));
            }
            let height = fields
                .number()
                .filter(|height| (1..=MAX_HEIGHT).contains(height))?
                as u32;
            Some((
                counts,
                Some((height, SavedChild::read(&mut fields, height)?)),
            ))
        };
        let Some(((entries, leaves, longest_key), root)) = parse() else {
            return Ok(None);
        };
        self.entries = ShardedCounter::new(entries);
        self.longest_key
            .note((longest_key as usize).min(MAX_KEY_BYTES));
        if let Some((height, root)) = root {
            self.heap.ensure_arena_room(0)?;
            let directory = &self.directory;
            let root =
                directory.create_cold(&self.heap, &mut directory.changes.turn.lock(), height, root);
            directory.changes.leaf_count.store(leaves, Relaxed);
            directory.shortcut.reset(&self.heap.tables, leaves);
            Latch(&directory.root).lock().payload = root.id().0;
        }
        Ok(Some(self))
    }
}
