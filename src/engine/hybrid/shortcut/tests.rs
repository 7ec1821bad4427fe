//! A directory of leaves that are in no pool, against a sorted map of their low keys.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::Pool;
use crate::engine::hybrid::child::Child;
use crate::engine::hybrid::directory::Directory;
use crate::engine::hybrid::geometry::{LEAF_BYTES, SLOTS};
use crate::engine::hybrid::inner::Branch;
use crate::engine::hybrid::meta::LeafMeta;
use crate::engine::hybrid::seek::Seek;
use crate::engine::slot::{Goal, Hash, LowKey, SlotLayout};
use crate::heap::Heap;
use crate::memory::Lsn;
use crate::offset::{LINE_BYTES, Offset};

/// Gives a key, from the number of keys that it has given.
type Shape = fn(&mut Rng, u64) -> u64;

const UNIFORM: Shape = |rng, _| rng.u64(..);
const DENSE: Shape = |rng, _| u64::MAX - rng.u64(..1 << 20);
const CLUSTERED: Shape = |rng, _| Rng::with_seed(rng.u64(..30)).u64(..1 << 63) + rng.u64(..1 << 20);
const WITH_OUTLIERS: Shape = |rng, _| rng.u64(..) >> (40 * u32::from(rng.u8(..) != 0));
const ASCENDING: Shape = |rng, count| count * 1000 + rng.u64(..1000);
const DESCENDING: Shape = |rng, count| !ASCENDING(rng, count);
const SHIFTING: Shape = |rng, count| (count / 500) << 50 | rng.u64(..1 << 30);
const ORDINARY: [Shape; 7] = [
    UNIFORM,
    DENSE,
    CLUSTERED,
    WITH_OUTLIERS,
    ASCENDING,
    DESCENDING,
    SHIFTING,
];
const HOSTILE: Shape = |rng, _| rng.u64(..) >> rng.u32(..64) & rng.u64(..) & 0x8421_8421_8421_8421;

struct Subject {
    pool: Pool,
    directory: Directory,
    model: BTreeMap<u64, Child>,
    created: u64,
    rng: Rng,
}

impl Subject {
    fn new() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let mut subject = Self {
            pool: Pool::create(scratch.path().join("pool")).unwrap(),
            directory: Directory::new(SlotLayout::new(Some(8), Some(8))),
            model: BTreeMap::new(),
            created: 0,
            rng: Rng::with_seed(1),
        };
        let first = subject.leaf(0);
        subject.directory.replace(subject.heap(), &[first]).unwrap();
        subject
    }

    fn heap(&self) -> &Heap {
        &self.pool.registry.heap
    }

    fn leaf(&mut self, low_key: u64) -> Branch {
        self.created += 1;
        self.heap().ensure_arena_room(0).unwrap();
        let (arena, at) = (&self.heap().arena, Offset(self.created * LEAF_BYTES));
        let child = LeafMeta::create(arena, self.directory.layout, at, &[0; SLOTS], Lsn::DURABLE)
            .as_child();
        self.model.insert(low_key, child);
        let low_key = LowKey(low_key);
        Branch { low_key, child }
    }

    fn split(&mut self, shape: Shape) {
        let key = shape(&mut self.rng, self.created);
        if !self.model.contains_key(&key) {
            let (branch, bytes) = (self.leaf(key), key.to_be_bytes());
            (self
                .directory
                .insert(self.heap(), &Seek::new(&bytes, Goal::At), branch))
            .unwrap();
            self.look_around(key);
        }
    }

    fn merge(&mut self, near: u64) {
        if let Some((&key, &child)) = self.model.range(near.max(1)..).next() {
            self.model.remove(&key);
            let bytes = key.to_be_bytes();
            (self
                .directory
                .remove(self.heap(), &Seek::new(&bytes, Goal::At)))
            .unwrap();
            LeafMeta::of(&self.heap().arena, child.id())
                .free(&self.heap().arena, self.directory.layout);
            self.look_around(key);
        }
    }

    /// Looks up the ends and some other keys of the leaves around a key.
    fn look_around(&mut self, key: u64) {
        let before = self
            .model
            .range(..key)
            .next_back()
            .map_or(0, |(&low, _)| low);
        let end = self
            .model
            .range(key..)
            .nth(1)
            .map_or(u64::MAX, |(&low, _)| low);
        for key in [before, key.saturating_sub(1), key, end - 1] {
            self.look_up(key);
        }
        for _ in 0..12 {
            let key = self.rng.u64(before..end);
            self.look_up(key);
        }
    }

    /// Asserts that the leaf is right, and says whether the shortcut had it.
    fn look_up(&self, key: u64) -> bool {
        let (heap, key) = (self.heap(), key.min(u64::MAX - 1));
        let is_short = self.directory.shortcut.find_leaf(&heap.tables, key).is_ok();
        let (meta, ..) = (self
            .directory
            .try_locate_narrow(heap, key, Hash::of_narrow(key)))
        .unwrap();
        let expected = self.model.range(..=key).next_back().unwrap().1;
        assert_eq!(meta.as_child().0, expected.0, "key {key}");
        is_short
    }

    /// The percentage of leaves whose middle the shortcut has, once it has settled.
    fn coverage(&self) -> usize {
        let middles = self
            .model
            .keys()
            .zip(self.model.keys().skip(1))
            .map(|(&a, &b)| a.midpoint(b));
        let pass = || middles.clone().filter(|&key| self.look_up(key)).count();
        (0..11).for_each(|_| _ = pass());
        pass() * 100 / self.model.len()
    }
}

#[test]
fn every_shape_leads_to_the_right_leaf_while_leaves_come_and_go() {
    let mut subject = Subject::new();
    for shape in ORDINARY.into_iter().chain([HOSTILE]) {
        for removes_in_ten in [2, 9] {
            for _ in 0..3000 {
                match subject.rng.u8(..10) < removes_in_ten {
                    true => {
                        let skipped = subject.rng.usize(..subject.model.len());
                        subject.merge(*subject.model.keys().nth(skipped).unwrap());
                    }
                    false => subject.split(shape),
                }
            }
            subject.coverage();
        }
    }
}

#[test]
fn most_keys_of_ordinary_shapes_are_spared_the_tree() {
    for (index, shape) in ORDINARY.into_iter().enumerate() {
        let mut subject = Subject::new();
        (0..4000).for_each(|_| subject.split(shape));
        let coverage = subject.coverage();
        // These low keys are far less even than those of real leaves.
        assert!(coverage >= 80, "shape {index}: {coverage}%");
    }
}

#[test]
fn memory_follows_the_leaves_whatever_the_keys_and_however_long_they_churn() {
    const LEAVES: u64 = 3000;
    for (index, (shape, most_lines)) in [(UNIFORM, 0.8), (ASCENDING, 0.5), (HOSTILE, 1.1)]
        .into_iter()
        .enumerate()
    {
        let mut subject = Subject::new();
        for _ in 0..10 * LEAVES {
            subject.split(shape);
            if subject.model.len() as u64 > LEAVES {
                subject.merge(if index == 1 {
                    0
                } else {
                    shape(&mut subject.rng.clone(), 0)
                });
            }
        }
        let lines =
            (subject.heap().tables.bytes() / LINE_BYTES) as f64 / subject.model.len() as f64;
        assert!(lines <= most_lines, "shape {index}: {lines} lines a leaf");
    }
}

#[test]
fn a_few_lookups_make_no_table_and_a_replaced_directory_keeps_none() {
    let mut subject = Subject::new();
    for _ in 0..2 {
        subject.model.clear();
        let leaves = Vec::from_iter((0..1000).map(|number| subject.leaf(number << 20)));
        subject.directory.replace(subject.heap(), &leaves).unwrap();
        assert!(!(0..900).any(|number| subject.look_up(number << 20 | 1 << 19)));
        assert!(!subject.directory.shortcut.has_table());
        assert!(subject.coverage() >= 99);
    }
}
