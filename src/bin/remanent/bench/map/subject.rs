//! The map under test, seen as bytes whatever its types.

use std::borrow::Borrow;
use std::ops::Bound::{Included, Unbounded};

use remanent::{Key, Map, Pool, Result, Value};

use super::MapSpec;
use super::keys::fingerprint;
use super::values::ValueLayout;
use crate::failure::Outcome;

/// An entry that a scan gave.
#[derive(Clone, Copy)]
pub struct ScannedEntry {
    pub fingerprint: u64,
    pub word: u64,
}

pub trait Subject: Sync {
    /// Leaves `value` empty if the key is absent.
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> Result<()>;
    fn insert(&self, key: &[u8], value: &[u8]) -> Result<()>;
    fn remove(&self, key: &[u8]) -> Result<bool>;
    /// Appends at most `limit` entries, from a key or from the start.
    fn scan(&self, from: Option<&[u8]>, limit: u32, seen: &mut Vec<ScannedEntry>) -> Result<()>;
    /// Loads `count` entries, for each of which `entry` fills in the key and the value.
    fn bulk_load(&self, count: usize, entry: &EntryWriter) -> Result<u64>;
}

pub type EntryWriter<'a> = dyn Fn(usize, &mut Vec<u8>, &mut Vec<u8>) + 'a;

/// Eight-byte keys and values are stored as `u64`, and any others as `[u8]`.
pub fn open(pool: &Pool, spec: &MapSpec) -> Outcome<Box<dyn Subject>> {
    fn typed<K: Raw + ?Sized, V: Raw + ?Sized>(
        pool: &Pool,
        spec: &MapSpec,
    ) -> Outcome<Box<dyn Subject>> {
        Ok(Box::new(Typed {
            map: pool.map_with::<K, V>("bench", spec.engine.clone())?,
            values: spec.values,
        }))
    }
    match (spec.keys.are_words(), spec.values == ValueLayout::WORD) {
        (true, true) => typed::<u64, u64>(pool, spec),
        (true, false) => typed::<u64, [u8]>(pool, spec),
        (false, true) => typed::<[u8], u64>(pool, spec),
        (false, false) => typed::<[u8], [u8]>(pool, spec),
    }
}

trait Raw: Key + Value<Owned: Borrow<Self>> {
    fn view(bytes: &[u8]) -> impl Borrow<Self>;
    fn own(bytes: &[u8]) -> Self::Owned;
}

impl Raw for u64 {
    #[inline]
    fn view(bytes: &[u8]) -> impl Borrow<Self> {
        Self::own(bytes)
    }

    #[inline]
    fn own(bytes: &[u8]) -> Self {
        Self::decode(bytes).unwrap_or_default()
    }
}

impl Raw for [u8] {
    #[inline]
    fn view(bytes: &[u8]) -> impl Borrow<Self> {
        bytes
    }

    fn own(bytes: &[u8]) -> Vec<u8> {
        bytes.to_vec()
    }
}

struct Typed<K: ?Sized, V: ?Sized> {
    map: Map<K, V>,
    values: ValueLayout,
}

impl<K: Raw + ?Sized, V: Raw + ?Sized> Subject for Typed<K, V> {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> Result<()> {
        let key = K::view(key);
        if V::WIDTH.is_none() {
            return self.map.get_into(key.borrow(), value).map(drop);
        }
        value.clear();
        if let Some(found) = self.map.get(key.borrow())? {
            value.extend_from_slice(V::encode(found.borrow()).as_ref());
        }
        Ok(())
    }

    fn insert(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.map
            .insert(K::view(key).borrow(), V::view(value).borrow())
    }

    fn remove(&self, key: &[u8]) -> Result<bool> {
        self.map.remove(K::view(key).borrow())
    }

    fn scan(&self, from: Option<&[u8]>, limit: u32, seen: &mut Vec<ScannedEntry>) -> Result<()> {
        let from = from.map(K::view);
        let start = from
            .as_ref()
            .map_or(Unbounded, |key| Included::<&K>(key.borrow()));
        let entries = self.map.range((start, Unbounded)).expecting(limit as usize);
        for entry in entries.take(limit as usize) {
            let (key, value) = entry?;
            seen.push(ScannedEntry {
                fingerprint: fingerprint(K::encode(key.borrow()).as_ref()),
                word: self.values.word(V::encode(value.borrow()).as_ref()),
            });
        }
        Ok(())
    }

    fn bulk_load(&self, count: usize, entry: &EntryWriter) -> Result<u64> {
        let (mut key, mut value) = (Vec::new(), Vec::new());
        self.map.bulk_load((0..count).map(|position| {
            key.clear();
            entry(position, &mut key, &mut value);
            (K::own(&key), V::own(&value))
        }))
    }
}
