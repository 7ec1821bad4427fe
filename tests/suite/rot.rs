//! Bits that flip while a pool is open: every answer is right, or an error.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use fastrand::Rng;
use remanent::{AdaptiveOptions, AsKey, Engine, Error, Key, Map, Pool, Result, Value};

use crate::support::*;

const HEAP: usize = 16 << 10;

/// The words of a pool's file that hold something.
struct Target {
    file: File,
    words: Vec<usize>,
}

impl Target {
    fn new(site: &Site) -> Self {
        let image = site.bytes();
        let words = (HEAP..image.len()).step_by(8);
        Self {
            file: (File::options().read(true).write(true).open(&site.path)).unwrap(),
            words: words.filter(|&at| image[at..at + 8] != [0; 8]).collect(),
        }
    }

    fn any_bit(&self, rng: &mut Rng) -> usize {
        self.words[rng.usize(..self.words.len())] * 8 + rng.usize(..64)
    }

    fn flip(&self, bit: usize) {
        let (mut byte, at) = ([0], bit as u64 / 8);
        self.file.read_exact_at(&mut byte, at).unwrap();
        byte[0] ^= 1 << (bit % 8);
        self.file.write_all_at(&byte, at).unwrap();
    }

    /// Runs `ask` under each of `bits` in turn, and counts those that it noticed.
    fn noticed(&self, bits: impl Iterator<Item = usize>, mut ask: impl FnMut(&mut Judge)) -> usize {
        let noticed = bits.filter(|&bit| {
            let mut judge = Judge::new(bit);
            self.flip(bit);
            ask(&mut judge);
            self.flip(bit);
            judge.noticed
        });
        noticed.count()
    }
}

/// Compares the answers that are given under one flipped bit.
struct Judge {
    bit: usize,
    noticed: bool,
}

impl Judge {
    fn new(bit: usize) -> Self {
        Self {
            bit,
            noticed: false,
        }
    }

    #[track_caller]
    fn passed<T>(&mut self, outcome: Result<T>) -> Option<T> {
        match outcome {
            Ok(answer) => return Some(answer),
            Err(Error::Corrupt { .. } | Error::Poisoned { .. }) => self.noticed = true,
            Err(other) => panic!("bit {}: {other:?}", self.bit),
        }
        None
    }

    #[track_caller]
    fn answer<T: PartialEq + Debug>(&mut self, found: Result<T>, expected: T) {
        if let Some(found) = self.passed(found) {
            assert_eq!(found, expected, "bit {}", self.bit);
        }
    }

    /// Even the rows before an error must be right.
    #[track_caller]
    fn rows<T: PartialEq + Debug>(
        &mut self,
        mut found: impl Iterator<Item = Result<T>>,
        expected: impl Iterator<Item = T>,
    ) {
        for expected in expected.map(Some).chain([None]) {
            let Some(found) = self.passed(found.next().transpose()) else {
                return;
            };
            assert_eq!(found, expected, "bit {}", self.bit);
        }
    }
}

/// Short keys, and long ones that only their ends tell apart.
fn text(number: u64) -> String {
    match number % 4 {
        0 => format!("{:x}", number * 7),
        1 => format!("another/long/prefix/{number:05}"),
        _ => text_key(number),
    }
}

/// A map that has had overwrites and removes, so that freed records lie about, and its content.
struct Specimen<K: Key + ?Sized, V: Value + ?Sized> {
    map: Map<K, V>,
    model: BTreeMap<K::Owned, V::Owned>,
    /// Every key that it has held.
    keys: Vec<K::Owned>,
}

impl<K, V> Specimen<K, V>
where
    K: Key<Owned: AsKey<K> + Ord + Clone + Debug> + ?Sized,
    V: Value<Owned: Borrow<V> + PartialEq + Clone + Debug> + ?Sized,
{
    fn new(site: &Site, pool: &Pool, key: fn(u64) -> K::Owned, value: fn(u64) -> V::Owned) -> Self {
        let count = if [Engine::VLAB, Engine::NV].contains(&site.engine) {
            420
        } else {
            150
        };
        let (map, mut model) = (site.map::<K, V>(pool, "map"), BTreeMap::new());
        let mut keys: Vec<_> = (0..count).map(key).collect();
        Rng::with_seed(0).shuffle(&mut keys);
        for (number, key) in (0..).zip(&keys) {
            for version in 0..=u64::from(number % 3 == 0) {
                map.insert(key.as_key(), value(2 * number + version).borrow())
                    .unwrap();
                model.insert(key.clone(), value(2 * number + version));
            }
        }
        for (number, key) in (0..).zip(&keys).step_by(4) {
            map.insert(key.as_key(), value(number + 5000).borrow())
                .unwrap();
            model.insert(key.clone(), value(number + 5000));
        }
        for key in keys.iter().step_by(7) {
            assert_eq!(
                map.remove(key.as_key()).unwrap(),
                model.remove(key).is_some()
            );
        }
        Self { map, model, keys }
    }

    fn read_all(&self, judge: &mut Judge) {
        let Self { map, model, keys } = self;
        let owned = |(key, value): (&K::Owned, &V::Owned)| (key.clone(), value.clone());
        for key in keys {
            judge.answer(map.get(key.as_key()), model.get(key).cloned());
        }
        let some = &keys[judge.bit % (keys.len() - 24)..][..24];
        for key in some {
            judge.answer(map.contains_key(key.as_key()), model.contains_key(key));
        }
        let values = some.iter().map(|key| model.get(key).cloned());
        judge.answer(
            map.get_many(some.iter().map(AsKey::as_key)),
            values.collect(),
        );
        judge.rows(map.iter(), model.iter().map(owned));
        judge.rows(map.iter().rev(), model.iter().rev().map(owned));
        let range = (&some[0]).min(&some[1]).clone()..(&some[0]).max(&some[1]).clone();
        let rows = model.range(range.clone()).map(owned);
        judge.rows(map.range(range.clone()), rows.clone());
        judge.rows(map.range(range).rev(), rows.rev());
    }
}

/// Those with a large buffer would keep all these entries in it.
fn engines() -> impl Iterator<Item = Engine> {
    let buffered = ["bb,buffer=16", "bp,buffer=16", "bp-minus,buffer=16"];
    let buffered = buffered.map(|text| text.parse().unwrap());
    every_engine()
        .into_iter()
        .chain(buffered)
        .chain(some_embedding_engines())
}

fn assert_reads<K, V>(
    engine: Engine,
    flips: usize,
    key: fn(u64) -> K::Owned,
    value: fn(u64) -> V::Owned,
) where
    K: Key<Owned: AsKey<K> + Ord + Clone + Debug> + ?Sized,
    V: Value<Owned: Borrow<V> + PartialEq + Clone + Debug> + ?Sized,
{
    let (seed, site) = (Seed::get(), Site::new(engine, EMULATED));
    let (mut rng, pool) = (seed.rng(), site.open());
    let specimen = Specimen::<K, V>::new(&site, &pool, key, value);
    let target = Target::new(&site);
    let bits = (0..flips).map(|_| target.any_bit(&mut rng));
    let noticed = target.noticed(bits, |judge| specimen.read_all(judge));
    println!("{noticed} of {flips} flips noticed");
    // The rest fall on logs and dead bytes. Inline entries in a buffer are read from DRAM.
    let is_all_buffered = pool.indexes()[0].nodes == 1 && size_of::<V::Owned>() == 8;
    assert!(is_all_buffered || noticed > flips / 10);
    pool.check().unwrap();
}

fn text_value(number: u64) -> String {
    format!("value {number}")
}

#[test]
fn reads_of_text_keys_in_hybrid_are_right_or_fail() {
    assert_reads::<str, str>(Engine::default(), 3000, text, text_value);
}

#[test]
fn reads_of_text_keys_in_vlab_are_right_or_fail() {
    assert_reads::<str, str>(Engine::VLAB, 1000, text, text_value);
}

#[test]
fn reads_of_text_keys_in_nv_are_right_or_fail() {
    assert_reads::<str, str>(Engine::NV, 300, text, text_value);
}

#[test]
fn reads_of_text_keys_in_b_trees_are_right_or_fail() {
    (engines().skip(3)).for_each(|engine| assert_reads::<str, str>(engine, 200, text, text_value));
}

#[test]
fn reads_of_integer_keys_are_right_or_fail() {
    for engine in engines() {
        assert_reads::<u64, u64>(engine.clone(), 100, scatter, scatter);
        assert_reads::<u64, str>(engine, 50, scatter, text_value);
    }
}

/// Few of a pool's bits steer a search, so this flips those of every record without a value.
#[test]
fn a_damaged_separator_misleads_no_read() {
    const EMPTY_VALUE: [u8; 4] = [0, 0, 0, 0xe0];
    for engine in engines() {
        let site = Site::new(engine, EMULATED);
        let pool = site.open();
        let specimen = Specimen::<str, str>::new(&site, &pool, text, text_value);
        let (target, image) = (Target::new(&site), site.bytes());
        let is_separator = |&&at: &&usize| at % 16 == 0 && image[at + 4..at + 8] == EMPTY_VALUE;
        let separators = target.words.iter().filter(is_separator).take(6);
        let bits = separators.flat_map(|at| ((at + 8) * 8..(at + 40) * 8).step_by(23));
        let bits = bits.filter(|bit| bit / 8 < image.len());
        let noticed = target.noticed(bits, |judge| specimen.read_all(judge));
        // `nv` searches by copies in DRAM.
        let is_nv = site.engine.to_string().starts_with("nv");
        assert!(noticed > 0 || pool.indexes()[0].nodes == 1 || is_nv);
    }
}

/// The hash that a slot keeps of a key of whole words, as the format defines it.
fn slot_hash(key: &[u8]) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ ((crc & 1) * 0x82f6_3b78);
    let crc = (key.iter()).fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step));
    crc.wrapping_mul(0x9e37_79b1) >> 19
}

/// A key, one of its bits, and the key with that bit flipped, which has the same hash.
fn twins() -> (Vec<u8>, usize, Vec<u8>) {
    let keys = (0..).map(|number| format!("a/shared/prefix/{number:016}").into_bytes());
    let mut flips = keys.flat_map(|key| {
        (64..8 * key.len()).map(move |bit| {
            let mut twin = key.clone();
            twin[bit / 8] ^= 1 << (bit % 8);
            (key.clone(), bit, twin)
        })
    });
    let found = flips.find(|(key, _, twin)| slot_hash(key) == slot_hash(twin));
    found.unwrap()
}

#[test]
fn a_damaged_key_that_keeps_its_hash_passes_for_no_other() {
    let (key, bit, twin) = twins();
    let engines = every_engine().into_iter();
    for (engine, value_bytes) in engines.flat_map(|engine| [(engine.clone(), 8), (engine, 5000)]) {
        let site = Site::new(engine, EMULATED);
        let pool = site.open();
        let map = site.map::<[u8], [u8]>(&pool, "map");
        map.bulk_load([(&key[..], vec![1; value_bytes])]).unwrap();
        let (target, image) = (Target::new(&site), site.bytes());
        let at = (image.windows(key.len()).position(|bytes| bytes == key)).unwrap();
        target.flip(at * 8 + bit);
        assert_fails!(map.contains_key(&twin), Corrupt);
        assert_fails!(map.range(&key[..]..=&key[..]).next().transpose(), Corrupt);
        target.flip(at * 8 + bit);

        // A damaged value is in nobody else's way.
        target.flip((at + key.len()) * 8);
        assert_fails!(map.get(&key), Corrupt);
        assert!(map.contains_key(&key).unwrap());
        assert!(map.range(&twin[..]..=&twin[..]).next().is_none());
    }
}

/// Writes beside a flipped bit. Whatever was acknowledged must be there, or be reported as lost.
#[test]
fn writes_beside_damage_misplace_no_key() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for engine in engines() {
        let site = Site::new(engine, EMULATED);
        let Specimen { model, keys, .. } =
            Specimen::<str, str>::new(&site, &site.open(), text, text_value);
        let (intact, target, mut noticed) = (site.bytes(), Target::new(&site), 0);
        // Where most entries are overwritten in a buffer, few flips fall on anything that is read.
        for flips in 0..600 {
            if flips >= 60 && noticed > 3 {
                break;
            }
            fs::write(&site.path, &intact).unwrap();
            let (pool, mut judge) = (site.open(), Judge::new(target.any_bit(&mut rng)));
            let (map, mut model) = (site.map::<str, str>(&pool, "map"), model.clone());
            target.flip(judge.bit);
            for key in &keys {
                let longer = format!("{key}+");
                if judge.passed(map.insert(&longer, key)).is_some() {
                    model.insert(longer, key.clone());
                }
                if rng.bool() {
                    if judge.passed(map.insert(key, key)).is_some() {
                        model.insert(key.clone(), key.clone());
                    }
                } else if let Some(was_there) = judge.passed(map.remove(key)) {
                    assert_eq!(was_there, model.remove(key).is_some(), "bit {}", judge.bit);
                }
            }
            assert_eq!(map.len(), model.len() as u64, "bit {}", judge.bit);
            let keys = model.keys().chain(&keys).cloned().collect();
            Specimen { map, model, keys }.read_all(&mut judge);
            noticed += usize::from(judge.noticed);
        }
        assert!(noticed > 3, "{noticed}");
    }
}

#[test]
fn queries_of_an_adaptive_index_are_right_or_fail() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for options in [
        AdaptiveOptions::pam(),
        AdaptiveOptions::eam(),
        AdaptiveOptions::am(),
    ] {
        let site = Site::new(Engine::default(), EMULATED);
        let pool = site.open();
        let mut model: Vec<_> = (0..1500).map(|row| (scatter(row), row)).collect();
        let index = (pool.create_adaptive::<u64, _>("index", options, model.clone())).unwrap();
        model.sort_unstable();
        assert_eq!(index.range(model[100].0..model[200].0).count(), 100);
        for (key, row) in [model.remove(150), model.remove(900)] {
            assert!(index.remove(&key, row).unwrap());
        }
        index.insert(&(model[700].0 + 1), 7).unwrap();
        model.insert(701, (model[700].0 + 1, 7));

        // A key that is stored twice is also in the table of pages, where every bit steers.
        let (target, image) = (Target::new(&site), site.bytes());
        let mut places = BTreeMap::<_, Vec<_>>::new();
        for &at in &target.words {
            let word = u64::from_le_bytes(image[at..at + 8].try_into().unwrap());
            places.entry(word).or_default().push(at);
        }
        let copies = model[200..].iter().filter_map(|(key, _)| places.get(key));
        let table = copies.filter(|places| places.len() > 1).map(|at| at[0]);
        let mut bits: Vec<_> = table.flat_map(|at| at * 8 + 32..at * 8 + 104).collect();
        assert!(!bits.is_empty());
        bits.extend((0..200).map(|_| target.any_bit(&mut rng)));
        let noticed = target.noticed(bits.iter().copied(), |judge| {
            judge.rows(index.peek(..), model.iter().copied());
            for rows in model.chunks(100) {
                let keys = rows[0].0..=rows[rows.len() - 1].0;
                judge.rows(index.peek(keys), rows.iter().copied());
            }
        });
        assert!(noticed > bits.len() / 2, "{noticed}");
        pool.check().unwrap();
    }
}
