//! The types of a row, its values, and the checks on what a store gives back.

use std::borrow::Borrow;

use anyhow::{Result, ensure};
use remanent::{Borrowed, Key, Value};

/// `str` or `[u8]`.
pub trait Text:
    Key<Owned: Borrow<Self> + AsRef<[u8]> + Clone + Ord + Sync> + Borrowed + AsRef<[u8]>
{
}
impl Text for str {}
impl Text for [u8] {}

/// A value that begins with the [`stamp`] of its key.
pub trait Payload: Value<Owned: Borrow<Self>> + Borrowed {
    fn blank(bytes: usize) -> Self::Owned;
    fn set_stamp(value: &mut Self::Owned, stamp: u64);
    fn stamp(&self) -> Option<u64>;
}

impl Payload for u64 {
    fn blank(_: usize) -> Self {
        0
    }

    fn set_stamp(value: &mut Self, stamp: u64) {
        *value = stamp;
    }

    fn stamp(&self) -> Option<u64> {
        Some(*self)
    }
}

impl Payload for [u8] {
    fn blank(bytes: usize) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(4);
        (0..bytes).map(|_| rng.u8(..)).collect()
    }

    fn set_stamp(value: &mut Vec<u8>, stamp: u64) {
        value[..8].copy_from_slice(&stamp.to_le_bytes());
    }

    fn stamp(&self) -> Option<u64> {
        std::hint::black_box(self)
            .first_chunk()
            .copied()
            .map(u64::from_le_bytes)
    }
}

/// A few bytes of a key, cheap enough not to show in the time.
#[inline]
pub fn stamp(key: &[u8]) -> u64 {
    let (key, len) = (std::hint::black_box(key), key.len());
    let bytes = [
        len as u8,
        key[0],
        key[len / 2],
        key[len - 1 - len / 4],
        key[len - 1],
        0,
        0,
        0,
    ];
    u64::from_le_bytes(bytes)
}

#[inline]
pub fn check_value(key: &[u8], found: Option<u64>) -> Result<()> {
    ensure!(found == Some(stamp(key)), "key {key:?} gave {found:?}");
    Ok(())
}

/// One scan, and a digest of the entries that it must yield.
pub struct Scan<K: Text + ?Sized> {
    pub start: K::Owned,
    pub length: usize,
    pub backward: bool,
    digest: u64,
}

impl<K: Text + ?Sized> Scan<K> {
    /// From `sorted[rank]` on, in either direction.
    pub fn plan(sorted: &[&K::Owned], rank: usize, length: usize, backward: bool) -> Self {
        let fold =
            |digest, key: &&K::Owned| absorb(digest, stamp(key.as_ref()), stamp(key.as_ref()));
        Self {
            start: sorted[rank].clone(),
            length,
            backward,
            digest: match backward {
                true => sorted[..=rank].iter().rev().take(length).fold(0, fold),
                false => sorted[rank..].iter().take(length).fold(0, fold),
            },
        }
    }

    /// Takes the scan's entries from an iterator that begins at `start`.
    #[inline]
    pub fn check<V: Payload + ?Sized, E>(
        &self,
        entries: impl Iterator<Item = Result<(K::Owned, V::Owned), E>>,
    ) -> Result<()>
    where
        anyhow::Error: From<E>,
    {
        let mut digest = 0;
        for entry in entries.take(self.length) {
            let (key, value) = entry?;
            digest = absorb(
                digest,
                stamp(key.as_ref()),
                V::stamp(value.borrow()).unwrap_or(0),
            );
        }
        self.expect(digest)
    }

    /// The same for a store that lends its entries. `next` gives the stamps of a key and its value.
    #[inline]
    pub fn check_stamps(
        &self,
        mut next: impl FnMut() -> Option<Result<(u64, Option<u64>)>>,
    ) -> Result<()> {
        let mut digest = 0;
        for entry in std::iter::from_fn(&mut next).take(self.length) {
            let (key, value) = entry?;
            digest = absorb(digest, key, value.unwrap_or(0));
        }
        self.expect(digest)
    }

    fn expect(&self, digest: u64) -> Result<()> {
        ensure!(
            digest == self.digest,
            "the scan from {:?} gave wrong entries",
            self.start.as_ref()
        );
        Ok(())
    }
}

fn absorb(digest: u64, key: u64, value: u64) -> u64 {
    (digest.rotate_left(5) ^ key).wrapping_add(value)
}
