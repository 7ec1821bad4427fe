//! A map of any two [`Datum`] types behind one interface that speaks bytes.
//!
//! The methods are compiled once for each pair of types, so integers keep the library's fast path.

use std::borrow::Borrow;
use std::ffi::c_void;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ptr;

use remanent::{Iter, Map, Transaction};

use crate::datum::{Datum, View};
use crate::edge::Buffer;
use crate::selection::{Keys, Selection};
use crate::status::Outcome;

/// C shares a map between threads.
pub trait UntypedMap: Send + Sync {
    fn name(&self) -> &str;
    fn put(&self, key: &[u8], value: &[u8]) -> Outcome;
    fn remove(&self, key: &[u8]) -> Outcome<bool>;
    fn put_in(&self, txn: &mut Transaction, key: &[u8], value: &[u8]) -> Outcome;
    fn remove_in(&self, txn: &mut Transaction, key: &[u8]) -> Outcome;
    /// Gives the value's length, whether or not it has fitted.
    fn get(&self, view: View, key: &[u8], buffer: &Buffer) -> Outcome<Option<usize>>;
    fn contains(&self, view: View, key: &[u8]) -> Outcome<bool>;
    fn count(&self, view: View, keys: Keys) -> Outcome<u64>;
    fn scan(&self, view: View, selection: Selection) -> Outcome<Box<dyn UntypedScan>>;
}

pub trait UntypedScan: Send {
    /// The next key and value, which stay where they are until the next call.
    fn next(&mut self) -> Outcome<Option<(Lent, Lent)>>;
}

/// A key or a value, as C is shown it.
pub struct Lent {
    pub data: *const c_void,
    pub len: usize,
}

impl Lent {
    fn of<T: Datum + ?Sized>(datum: &T) -> Self {
        let len = size_of_val(datum);
        // An empty slice may dangle, and `memcpy` wants a valid pointer even for no bytes.
        let data = match len {
            0 => c"".as_ptr().cast(),
            _ => ptr::from_ref(datum).cast(),
        };
        Self { data, len }
    }
}

impl<K: Datum + ?Sized, V: Datum + ?Sized> UntypedMap for Map<K, V> {
    fn name(&self) -> &str {
        Map::name(self)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Outcome {
        let key = K::from_c(key, self.name(), "key")?;
        let value = V::from_c(value, self.name(), "value")?;
        Ok(self.insert(key.borrow(), value.borrow())?)
    }

    fn remove(&self, key: &[u8]) -> Outcome<bool> {
        let key = K::from_c(key, self.name(), "key")?;
        Ok(Map::remove(self, key.borrow())?)
    }

    fn put_in(&self, txn: &mut Transaction, key: &[u8], value: &[u8]) -> Outcome {
        let key = K::from_c(key, self.name(), "key")?;
        let value = V::from_c(value, self.name(), "value")?;
        Ok(txn.insert(self, key.borrow(), value.borrow())?)
    }

    fn remove_in(&self, txn: &mut Transaction, key: &[u8]) -> Outcome {
        let key = K::from_c(key, self.name(), "key")?;
        Ok(txn.remove(self, key.borrow())?)
    }

    fn get(&self, view: View, key: &[u8], buffer: &Buffer) -> Outcome<Option<usize>> {
        let key = K::from_c(key, self.name(), "key")?;
        let fill = |value: &V| buffer.fill(value.to_c().as_ref());
        let value = match view {
            View::Latest => return Ok(self.get_with(key.borrow(), fill)?),
            View::Snapshot(snapshot) => snapshot.get(self, key.borrow())?,
            View::Transaction(txn) => txn.get(self, key.borrow())?,
        };
        Ok(value.map(|value| fill(value.borrow())))
    }

    fn contains(&self, view: View, key: &[u8]) -> Outcome<bool> {
        let key = K::from_c(key, self.name(), "key")?;
        Ok(match view {
            View::Latest => self.contains_key(key.borrow()),
            View::Snapshot(snapshot) => snapshot.contains_key(self, key.borrow()),
            View::Transaction(txn) => txn.contains_key(self, key.borrow()),
        }?)
    }

    fn count(&self, view: View, keys: Keys) -> Outcome<u64> {
        if let Keys::Range(Unbounded, Unbounded) = keys {
            return Ok(match view {
                View::Latest => self.len(),
                View::Snapshot(snapshot) => snapshot.len(self)?,
                View::Transaction(txn) => txn.len(self)?,
            });
        }
        let (mut entries, mut count) = (entries(self, view, keys)?, 0);
        while entries.next_encoded().transpose()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    fn scan(&self, view: View, selection: Selection) -> Outcome<Box<dyn UntypedScan>> {
        Ok(Box::new(Scan::<K, V> {
            entries: entries(self, view, selection.keys)?,
            is_reversed: selection.is_reversed,
            key: Default::default(),
            value: Default::default(),
        }))
    }
}

fn entries<K: Datum + ?Sized, V: Datum + ?Sized>(
    map: &Map<K, V>,
    view: View,
    keys: Keys,
) -> Outcome<Iter<K, V>> {
    let (low, high) = match keys {
        Keys::Prefix(prefix) => return K::prefix(map, view, prefix),
        Keys::Range(low, high) => (low, high),
    };
    let typed = |bound, name| match bound {
        Included(key) => K::from_c(key, map.name(), name).map(Included),
        Excluded(key) => K::from_c(key, map.name(), name).map(Excluded),
        Unbounded => Ok(Unbounded),
    };
    let (low, high) = (typed(low, "low")?, typed(high, "high")?);
    let range: (Bound<&K>, Bound<&K>) = (
        low.as_ref().map(Borrow::borrow),
        high.as_ref().map(Borrow::borrow),
    );
    Ok(match view {
        View::Latest => map.range(range),
        View::Snapshot(snapshot) => snapshot.range(map, range),
        View::Transaction(txn) => txn.range(map, range),
    })
}

struct Scan<K: Datum + ?Sized, V: Datum + ?Sized> {
    entries: Iter<K, V>,
    is_reversed: bool,
    // The library lends an entry only for a closure's run, and C needs it until the next call.
    key: K::Owned,
    value: V::Owned,
}

impl<K: Datum + ?Sized, V: Datum + ?Sized> UntypedScan for Scan<K, V> {
    fn next(&mut self) -> Outcome<Option<(Lent, Lent)>> {
        let keep = |key: &K, value: &V| {
            key.copy_to(&mut self.key);
            value.copy_to(&mut self.value);
        };
        let step = match self.is_reversed {
            false => self.entries.next_with(keep),
            true => self.entries.next_back_with(keep),
        };
        Ok(step.transpose()?.map(|()| {
            let (key, value): (&K, &V) = (self.key.borrow(), self.value.borrow());
            (Lent::of(key), Lent::of(value))
        }))
    }
}
