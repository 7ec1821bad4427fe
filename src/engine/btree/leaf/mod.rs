//! Leaves, and the policy that says which of their slots are live and in what order.
//!
//! Word 0 is the link, sealed together with word 1, the low key. The format's own words follow, and
//! then the slots. To add a format, implement [`Format`] in a file here and list it in [`FORMATS`].

mod bitmap;
mod counter;
mod sections;
mod slots;
mod sorted;

use smallvec::SmallVec;

use super::Btree;
use super::key::{self, KeyedValue, SortKey};
use super::node::Node;
use crate::checksum;
use crate::engine::embedded::SlotSize;
use crate::engine::slot::{LowKey, Pair, Probe};
use crate::engine::slot_words::{FoundEntry, SlotWords};
use crate::error::Result;
use crate::meter::Purpose;
use crate::offset::Offset;

pub(super) const FORMATS: [&dyn Format; 5] = [
    &sorted::SortedFormat,
    &counter::CounterFormat,
    &bitmap::BitmapFormat,
    &slots::SlotArrayFormat,
    &sections::SectionsFormat,
];

const LINK: usize = 0;
const LOW_KEY: usize = 1;
/// The first word of the format's own.
const STATE: usize = 2;

/// The number of a slot in its leaf.
pub(super) type Slot = u8;

/// The live slots of a leaf, of which the first `sorted` are in the order of their keys.
#[derive(Default)]
pub(super) struct Order {
    pub slots: SmallVec<[Slot; 64]>,
    pub sorted: usize,
}

/// A way to keep entries in a leaf. It drafts words and never stores one: the commit works out what
/// must be logged.
pub(super) trait Format: Sync {
    fn name(&self) -> &'static str;

    /// How many words it needs to describe `capacity` slots.
    fn state_words(&self, capacity: usize) -> usize;

    /// How many slots of a new leaf it keeps in key order.
    fn ordered_slots(&self, _shape: LeafGeometry) -> usize {
        0
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order>;

    /// Drafts the format's words from `leaf.order`.
    fn write(&self, leaf: &mut BtreeLeaf);

    /// Puts an entry into a leaf that has room, and into its order.
    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()>;

    /// Takes slots, given in ascending order, out of the leaf's order.
    fn remove(&self, leaf: &mut BtreeLeaf, doomed: &[Slot]) -> Result<()> {
        let Order { slots, sorted } = &mut leaf.order;
        let stays = |slot: &Slot| doomed.binary_search(slot).is_err();
        *sorted = slots[..*sorted].iter().filter(|slot| stays(slot)).count();
        slots.retain(|slot| stays(slot));
        Ok(())
    }

    /// A free slot that can take the place of a live one by a change of one guarded word. An entry with
    /// a tail is overwritten there, which spares the undo log.
    fn spare_for(&self, _leaf: &BtreeLeaf, _slot: Slot) -> Option<Slot> {
        None
    }

    /// If the order is kept in words that no commit guards: the format that reads the rest.
    fn without_hints(&self) -> Option<&'static dyn Format> {
        None
    }
}

/// Where the slots of a leaf are.
#[derive(Clone, Copy)]
pub(super) struct LeafGeometry {
    pub first_word: usize,
    pub slot_words: usize,
    pub capacity: usize,
}

impl LeafGeometry {
    pub fn new(format: &dyn Format, node_bytes: u64, size: SlotSize) -> Self {
        let (words, slot_words) = (node_bytes as usize / 8, size.words());
        let mut capacity = (words - STATE) / slot_words;
        while STATE + format.state_words(capacity) + slot_words * capacity > words {
            capacity -= 1;
        }
        Self {
            first_word: words - slot_words * capacity,
            slot_words,
            capacity,
        }
    }

    /// The most that a bulk load or a split puts into a leaf.
    pub fn roomy(self) -> usize {
        self.capacity - (self.capacity / 8).max(1)
    }
}

#[derive(Clone, Copy)]
pub(super) struct LeafLink {
    pub next: Offset,
    /// Whether the next leaf is an overflow leaf, which no parent knows of.
    pub chained: bool,
}

pub(super) struct BtreeLeaf<'a> {
    pub tree: &'a Btree,
    pub node: Node<'a>,
    pub low_key: LowKey,
    pub link: LeafLink,
    pub order: Order,
    /// The slots that are live in the pool, once the order has changed.
    guarded: Option<[u64; 4]>,
}

/// A key that has been found.
pub(super) struct LeafHit<'a> {
    pub slot: Slot,
    pub entry: FoundEntry<'a>,
}

impl<'a> BtreeLeaf<'a> {
    #[inline(always)]
    pub fn open(tree: &'a Btree, at: Offset) -> Result<Self> {
        Self::open_as(tree, at, tree.format)
    }

    pub fn open_as(tree: &'a Btree, at: Offset, format: &dyn Format) -> Result<Self> {
        let node = Node::checked(tree, at, Purpose::Data)?;
        let low_key = LowKey(node.get(LOW_KEY)?);
        let link = checksum::unseal(Offset(at.0 ^ low_key.0), node.get(LINK)?)
            .ok_or_else(|| node.corrupt("a leaf's link fails its checksum"))?;
        let link = LeafLink {
            next: Offset(link & !1),
            chained: link & 1 != 0,
        };
        let mut leaf = Self {
            tree,
            node,
            low_key,
            link,
            order: Order::default(),
            guarded: None,
        };
        leaf.order = format.read(&leaf)?;
        Ok(leaf)
    }

    /// Drafts a new leaf. The slots are in key order, unless the format keeps none.
    pub fn create(
        tree: &'a Btree,
        node: Node<'a>,
        (low_key, link): (LowKey, LeafLink),
        slots: impl IntoIterator<Item = SlotWords>,
    ) -> Self {
        let mut leaf = Self {
            tree,
            node,
            low_key,
            link,
            order: Order::default(),
            guarded: Some([0; 4]),
        };
        leaf.relink(low_key, link);
        leaf.fill(slots);
        leaf
    }

    fn fill(&mut self, slots: impl IntoIterator<Item = SlotWords>) {
        self.order.slots.clear();
        for (words, slot) in slots.into_iter().zip(0..=Slot::MAX) {
            self.put(slot, &words);
            self.order.slots.push(slot);
        }
        self.order.sorted = self.len().min(self.tree.format.ordered_slots(self.shape()));
    }

    pub fn at(&self) -> Offset {
        self.node.at()
    }

    pub fn len(&self) -> usize {
        self.order.slots.len()
    }

    fn shape(&self) -> LeafGeometry {
        self.tree.shape
    }

    pub fn separator(&self) -> Result<SortKey> {
        SortKey::of_low_key(self.tree.layout, self.tree.memory(), self.low_key)
    }

    pub fn next(&self) -> Result<Option<Self>> {
        (!self.link.next.is_none())
            .then(|| Self::open(self.tree, self.link.next))
            .transpose()
    }

    #[inline]
    fn word_of(&self, slot: Slot) -> usize {
        self.shape().first_word + self.shape().slot_words * usize::from(slot)
    }

    #[inline]
    pub fn pair(&self, slot: Slot) -> Result<Pair> {
        self.node.pair(self.word_of(slot))
    }

    #[inline]
    pub fn words(&self, slot: Slot) -> Result<SlotWords> {
        self.pair(slot).map(|pair| self.with_tail(slot, pair))
    }

    #[inline]
    pub fn with_tail(&self, slot: Slot, pair: Pair) -> SlotWords {
        self.node
            .with_tail(self.tree.layout, self.word_of(slot), pair)
    }

    pub fn pairs(&self) -> impl Iterator<Item = Result<Pair>> {
        self.order.slots.iter().map(|&slot| self.pair(slot))
    }

    pub fn entries(&self) -> Result<Vec<KeyedValue>> {
        self.order
            .slots
            .iter()
            .map(|&slot| {
                KeyedValue::read_confirmed(self.tree.layout, self.tree.memory(), self.words(slot)?)
            })
            .collect()
    }

    #[inline]
    pub fn is_below(&self, slot: Slot, key: &SortKey) -> Result<bool> {
        let pair = self.pair(slot)?;
        let words = || self.with_tail(slot, pair);
        Ok(key
            .order_of(self.tree.layout, self.tree.memory(), pair.head, words)?
            .is_lt())
    }

    /// How many of the sorted slots have lower keys.
    fn rank(&self, key: &SortKey) -> Result<usize> {
        key::partition(self.order.sorted, |position| {
            self.is_below(self.order.slots[position], key)
        })
    }

    pub fn find(&self, probe: &Probe) -> Result<Option<LeafHit<'a>>> {
        let (layout, memory) = (self.tree.layout, self.tree.memory());
        let (slots, sorted) = (&self.order.slots[..], self.order.sorted);
        let head = |position: usize| self.node.get(self.word_of(slots[position]));
        let mut position = key::partition(sorted, |position| Ok(head(position)? < probe.head))?;
        while let Some(&slot) = slots.get(position) {
            if head(position)? != probe.head {
                // No later one of the sorted slots can have it.
                position = (position + 1).max(sorted);
                continue;
            }
            position += 1;
            let (head, value) = (probe.head, self.node.get(self.word_of(slot) + 1)?);
            let pair = Pair { head, value };
            if let Some(entry) =
                FoundEntry::of(layout, memory, probe, pair, || self.with_tail(slot, pair))?
            {
                return Ok(Some(LeafHit { slot, entry }));
            }
        }
        Ok(None)
    }

    fn live_mask(&self) -> [u64; 4] {
        let mut mask = [0; 4];
        for &slot in &self.order.slots {
            mask[usize::from(slot / 64)] |= 1 << (slot % 64);
        }
        mask
    }

    /// The lowest slot from `first` on that is not live.
    fn free_slot(&self, first: usize) -> Option<Slot> {
        let live = self.live_mask();
        let free =
            (first..self.shape().capacity).find(|slot| live[slot / 64] >> (slot % 64) & 1 == 0);
        free.map(|slot| slot as Slot)
    }

    fn put(&mut self, slot: Slot, words: &SlotWords) {
        let guarded = self
            .guarded
            .is_none_or(|mask| mask[usize::from(slot / 64)] >> (slot % 64) & 1 != 0);
        self.node
            .draft_slot(self.tree.layout, self.word_of(slot), words, guarded);
    }

    /// Must come before any change of the order.
    pub fn edit(&mut self) {
        self.guarded = self.guarded.or_else(|| Some(self.live_mask()));
    }

    pub fn insert(&mut self, entry: &KeyedValue) -> Result<()> {
        if self.len() == self.shape().capacity {
            return Err(self.node.corrupt("a leaf has no room where it must have"));
        }
        self.edit();
        self.tree.format.insert(self, entry)
    }

    pub fn update(&mut self, slot: Slot, words: &SlotWords) {
        if !words.tail().is_empty()
            && let Some(spare) = self.tree.format.spare_for(self, slot)
        {
            self.edit();
            self.put(spare, words);
            let places = self.order.slots.iter_mut().filter(|live| **live == slot);
            places.for_each(|live| *live = spare);
        } else {
            self.node
                .draft_value(self.tree.layout, self.word_of(slot), words);
        }
    }

    pub fn remove(&mut self, doomed: &[Slot]) -> Result<()> {
        self.edit();
        self.tree.format.remove(self, doomed)
    }

    /// Removes the entries below `low_key`, or else the others.
    pub fn remove_side(&mut self, low_key: &SortKey, below: bool) -> Result<usize> {
        let mut doomed = SmallVec::<[Slot; 64]>::new();
        for &slot in &self.order.slots {
            if self.is_below(slot, low_key)? == below {
                doomed.push(slot);
            }
        }
        doomed.sort_unstable();
        self.remove(&doomed)?;
        Ok(doomed.len())
    }

    pub fn relink(&mut self, low_key: LowKey, link: LeafLink) {
        let sealed = checksum::seal(
            Offset(self.at().0 ^ low_key.0),
            link.next.0 | u64::from(link.chained),
        );
        self.node.draft(LINK, sealed, true);
        self.node.draft(LOW_KEY, low_key.0, true);
        (self.low_key, self.link) = (low_key, link);
    }

    /// The node with everything drafted.
    pub fn finish(mut self) -> Node<'a> {
        if self.guarded.is_some() {
            self.tree.format.write(&mut self);
        }
        self.node
    }
}
