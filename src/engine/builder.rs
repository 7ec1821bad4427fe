//! The bulk load of any engine that keeps a linked list of nodes with low keys.

use super::Loader;
use super::node_list::NodeList;
use super::slot::{self, LowKey, Pair};
use super::slot_words::SlotWords;
use crate::error::Result;
use crate::heap::{Building, Writer};
use crate::offset::Offset;

pub(super) struct Builder<'a, M: NodeList> {
    map: &'a M,
    finished: Vec<M::Node>,
    /// The node being filled. It is stored once the offset of the next is known.
    open: Option<(Offset, LowKey)>,
    pairs: Vec<Pair>,
    /// The same with their tails, if slots have any.
    slots: Vec<SlotWords>,
    node_entries: usize,
    count: u64,
    _building: Building,
}

impl<'a, M: NodeList> Builder<'a, M> {
    pub fn new(map: &'a M) -> Self {
        Self {
            map,
            finished: Vec::new(),
            open: None,
            pairs: Vec::new(),
            slots: Vec::new(),
            node_entries: map.loaded_entries(),
            count: 0,
            _building: map.parts().0.building(),
        }
    }

    /// Stores the open node, and opens `next` in its place.
    fn advance(&mut self, next: Option<(Offset, LowKey)>) -> Result<()> {
        if let Some((at, low_key)) = std::mem::replace(&mut self.open, next) {
            let next = next.map_or(Offset::NONE, |(next, _)| next);
            self.finished.push(match self.slots.is_empty() {
                true => self.map.store_node(at, low_key, next, &self.pairs)?,
                false => self.map.store_slots(at, low_key, next, &self.slots)?,
            });
            self.pairs.clear();
            self.slots.clear();
        }
        Ok(())
    }
}

impl<M: NodeList> Loader for Builder<'_, M> {
    fn push(&mut self, previous: &[u8], key: &[u8], value: &[u8]) -> Result<()> {
        let (heap, layout, longest_key) = self.map.parts();
        let mut writer = heap.writer();
        writer.enter()?;
        if self.open.is_none() {
            self.open = Some((self.map.allocate_node(&mut writer)?, LowKey::LOWEST));
        } else if self.pairs.len() == self.node_entries {
            let low_key = if layout.is_wide() {
                slot::shortest_separator(previous, key)
            } else {
                key
            };
            self.advance(Some(self.map.allocate_with_low_key(&mut writer, low_key)?))?;
        }
        let probe = layout.probe(key);
        longest_key.note(key.len());
        let words = match layout.embeds(key, value) {
            true => SlotWords::embedding(&probe, value),
            false => SlotWords::from(Pair {
                head: probe.head,
                value: layout.make_value(&mut writer, &probe, value)?,
            }),
        };
        self.pairs.push(words.pair);
        if layout.size.has_tail() {
            self.slots.push(words);
        }
        self.count += 1;
        Ok(())
    }

    fn publish(&mut self, writer: &mut Writer) -> Result<()> {
        self.advance(None)?;
        let memory = &self.map.parts().0.memory;
        memory.fence();
        // Taken first: if the commit fails, the pool may refer to them all the same.
        self.map
            .replace_content(writer, std::mem::take(&mut self.finished), self.count)
    }
}

impl<M: NodeList> Drop for Builder<'_, M> {
    fn drop(&mut self) {
        let (heap, layout, _) = self.map.parts();
        let mut writer = heap.pause_writers();
        self.pairs
            .iter()
            .for_each(|pair| layout.free_value(&heap.memory, &mut writer, pair.value));
        if let Some((at, low_key)) = self.open {
            self.map.free_node(&mut writer, at, low_key);
        }
        self.map.discard(&mut writer, &self.finished);
    }
}
