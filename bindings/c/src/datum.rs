//! The two types that a key or a value can have in C: bytes, and a `uint64_t`.

use std::borrow::Borrow;

use remanent::{Borrowed, Iter, Key, Map, Snapshot, Transaction, Value};

use crate::status::{Failure, Outcome};

/// What a read sees.
#[derive(Clone, Copy)]
pub enum View<'a> {
    Latest,
    Snapshot(&'a Snapshot),
    Transaction(&'a Transaction),
}

/// A type that lies in memory as C expects it, so that it can be lent by its address.
pub trait Datum: Key + Borrowed + Value<Owned: Borrow<Self> + Default + Send> {
    /// `name` is the argument's in the header.
    fn from_c<'a>(
        bytes: &'a [u8],
        index: &str,
        name: &str,
    ) -> Outcome<impl Borrow<Self> + use<'a, Self>>;

    fn to_c(&self) -> impl AsRef<[u8]>;

    fn copy_to(&self, place: &mut Self::Owned);

    fn prefix<V: Value + ?Sized>(
        map: &Map<Self, V>,
        view: View,
        prefix: &[u8],
    ) -> Outcome<Iter<Self, V>>;
}

impl Datum for [u8] {
    fn from_c<'a>(bytes: &'a [u8], _: &str, _: &str) -> Outcome<impl Borrow<Self> + use<'a>> {
        Ok(bytes)
    }

    fn to_c(&self) -> impl AsRef<[u8]> {
        self
    }

    fn copy_to(&self, place: &mut Vec<u8>) {
        self.clone_into(place);
    }

    fn prefix<V: Value + ?Sized>(
        map: &Map<Self, V>,
        view: View,
        prefix: &[u8],
    ) -> Outcome<Iter<Self, V>> {
        Ok(match view {
            View::Latest => map.prefix(prefix),
            View::Snapshot(snapshot) => snapshot.prefix(map, prefix),
            View::Transaction(txn) => txn.prefix(map, prefix),
        })
    }
}

impl Datum for u64 {
    fn from_c<'a>(
        bytes: &'a [u8],
        index: &str,
        name: &str,
    ) -> Outcome<impl Borrow<Self> + use<'a>> {
        bytes.try_into().map(Self::from_ne_bytes).map_err(|_| {
            Failure::invalid(format!(
                "index {index:?}: `{name}` has {} bytes, but must be a uint64_t of 8",
                bytes.len()
            ))
        })
    }

    fn to_c(&self) -> impl AsRef<[u8]> {
        self.to_ne_bytes()
    }

    fn copy_to(&self, place: &mut Self) {
        *place = *self;
    }

    fn prefix<V: Value + ?Sized>(map: &Map<Self, V>, _: View, _: &[u8]) -> Outcome<Iter<Self, V>> {
        Err(Failure::invalid(format!(
            "index {:?} has integer keys, which have no prefix; use a range",
            map.name()
        )))
    }
}
