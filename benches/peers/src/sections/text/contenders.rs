//! The stores with the keys and values of a row. The peers decode with our codecs, so owning an
//! entry costs each store the same.

use std::borrow::Borrow;
use std::ops::Bound::{Included, Unbounded};

use anyhow::{Context, Result};
use heed::DefaultComparator;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use remanent::{Map, Value};

use super::entries::{Payload, Scan, Text, check_value, stamp};
use crate::stores::{Batching, FJALL, Fjall, Lmdb, OURS, REDB, Redb};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("text");

pub trait Contender<K: Text + ?Sized, V: Payload + ?Sized> {
    fn name(&self) -> &'static str;

    /// One commit.
    fn insert(&self, key: &K, value: &V) -> Result<()>;

    /// Finishes the work that inserts have left to the background.
    fn quiesce(&self) -> Result<()> {
        Ok(())
    }

    /// Reads an owned value for each key.
    fn get_each(&self, keys: &[K::Owned]) -> Result<()>;

    /// Reads owned entries.
    fn scan_each(&self, scans: &[Scan<K>]) -> Result<()>;

    fn insert_each(&self, keys: &[K::Owned], value_bytes: usize) -> Result<()> {
        let mut value = V::blank(value_bytes);
        keys.iter().try_for_each(|key| {
            V::set_stamp(&mut value, stamp(key.as_ref()));
            self.insert(key.borrow(), value.borrow())
        })
    }
}

/// A store that can also lend what it reads. Its scans go forward.
pub trait Lender<K: Text + ?Sized, V: Payload + ?Sized>: Contender<K, V> {
    fn view_each(&self, keys: &[K::Owned]) -> Result<()>;
    fn view_scans(&self, scans: &[Scan<K>]) -> Result<()>;
}

#[inline]
fn owned<K: Value + ?Sized, V: Value + ?Sized>(
    key: &[u8],
    value: &[u8],
) -> Result<(K::Owned, V::Owned)> {
    K::decode(key)
        .zip(V::decode(value))
        .context("an entry does not decode")
}

#[inline]
fn check_owned<V: Payload + ?Sized>(key: &[u8], found: Option<&[u8]>) -> Result<()> {
    check_value(
        key,
        found
            .and_then(V::decode)
            .and_then(|value| V::stamp(value.borrow())),
    )
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Contender<K, V> for Map<K, V> {
    fn name(&self) -> &'static str {
        OURS
    }

    fn insert(&self, key: &K, value: &V) -> Result<()> {
        Ok(Map::insert(self, key, value)?)
    }

    fn get_each(&self, keys: &[K::Owned]) -> Result<()> {
        keys.iter().try_for_each(|key| {
            let found = self.get(key.borrow())?;
            check_value(
                key.as_ref(),
                found.and_then(|value| V::stamp(value.borrow())),
            )
        })
    }

    fn scan_each(&self, scans: &[Scan<K>]) -> Result<()> {
        scans.iter().try_for_each(|scan| {
            let start: &K = scan.start.borrow();
            match scan.backward {
                true => scan.check::<V, _>(self.range(..=start).rev()),
                false => scan.check::<V, _>(self.range(start..)),
            }
        })
    }
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Lender<K, V> for Map<K, V> {
    fn view_each(&self, keys: &[K::Owned]) -> Result<()> {
        keys.iter().try_for_each(|key| {
            check_value(
                key.as_ref(),
                self.get_with(key.borrow(), V::stamp)?.flatten(),
            )
        })
    }

    fn view_scans(&self, scans: &[Scan<K>]) -> Result<()> {
        scans.iter().try_for_each(|scan| {
            let start: &K = scan.start.borrow();
            let mut entries = self.range(start..);
            let stamps = |key: &K, value: &V| (stamp(key.as_ref()), value.stamp());
            scan.check_stamps(|| entries.next_with(stamps).map(|entry| Ok(entry?)))
        })
    }
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Contender<K, V> for Lmdb<DefaultComparator> {
    fn name(&self) -> &'static str {
        self.mode.name()
    }

    fn insert(&self, key: &K, value: &V) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        self.db
            .put(&mut txn, key.as_ref(), value.encode().as_ref())?;
        Ok(txn.commit()?)
    }

    fn get_each(&self, keys: &[K::Owned]) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter()
            .try_for_each(|key| check_owned::<V>(key.as_ref(), self.db.get(&txn, key.as_ref())?))
    }

    fn scan_each(&self, scans: &[Scan<K>]) -> Result<()> {
        let txn = self.env.read_txn()?;
        let own = |entry: heed::Result<(&[u8], &[u8])>| {
            let (key, value) = entry?;
            owned::<K, V>(key, value)
        };
        scans.iter().try_for_each(|scan| {
            let start = Included(scan.start.as_ref());
            match scan.backward {
                true => scan.check::<V, _>(self.db.rev_range(&txn, &(Unbounded, start))?.map(own)),
                false => scan.check::<V, _>(self.db.range(&txn, &(start, Unbounded))?.map(own)),
            }
        })
    }
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Lender<K, V> for Lmdb<DefaultComparator> {
    fn view_each(&self, keys: &[K::Owned]) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter().try_for_each(|key| {
            let found = self.db.get(&txn, key.as_ref())?;
            check_value(
                key.as_ref(),
                found.and_then(|value| V::lend(value, V::stamp)?),
            )
        })
    }

    fn view_scans(&self, scans: &[Scan<K>]) -> Result<()> {
        let txn = self.env.read_txn()?;
        let stamps = |entry: heed::Result<(&[u8], &[u8])>| {
            let (key, value) = entry?;
            let key = K::lend(key, |key| stamp(key.as_ref())).context("a key does not decode")?;
            Ok((key, V::lend(value, V::stamp).flatten()))
        };
        scans.iter().try_for_each(|scan| {
            let mut entries = self
                .db
                .range(&txn, &(Included(scan.start.as_ref()), Unbounded))?;
            scan.check_stamps(|| entries.next().map(stamps))
        })
    }
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Contender<K, V> for Redb {
    fn name(&self) -> &'static str {
        REDB
    }

    fn insert(&self, key: &K, value: &V) -> Result<()> {
        let txn = self.0.begin_write()?;
        txn.open_table(TABLE)?
            .insert(key.as_ref(), value.encode().as_ref())?;
        Ok(txn.commit()?)
    }

    fn get_each(&self, keys: &[K::Owned]) -> Result<()> {
        let table = self.0.begin_read()?.open_table(TABLE)?;
        keys.iter().try_for_each(|key| {
            let found = table.get(key.as_ref())?;
            check_owned::<V>(key.as_ref(), found.as_ref().map(|it| it.value()))
        })
    }

    fn scan_each(&self, scans: &[Scan<K>]) -> Result<()> {
        type Guard<'a> = redb::AccessGuard<'a, &'static [u8]>;
        let table = self.0.begin_read()?.open_table(TABLE)?;
        let own = |entry: redb::Result<(Guard, Guard)>| {
            let (key, value) = entry?;
            owned::<K, V>(key.value(), value.value())
        };
        scans.iter().try_for_each(|scan| {
            let start = scan.start.as_ref();
            match scan.backward {
                true => scan.check::<V, _>(table.range(..=start)?.rev().map(own)),
                false => scan.check::<V, _>(table.range(start..)?.map(own)),
            }
        })
    }
}

impl<K: Text + ?Sized, V: Payload + ?Sized> Contender<K, V> for Fjall {
    fn name(&self) -> &'static str {
        FJALL
    }

    fn insert(&self, key: &K, value: &V) -> Result<()> {
        self.commit([(key.as_ref(), value.encode().as_ref())].into_iter())
    }

    fn quiesce(&self) -> Result<()> {
        Batching::quiesce(self)
    }

    fn get_each(&self, keys: &[K::Owned]) -> Result<()> {
        keys.iter()
            .try_for_each(|key| check_owned::<V>(key.as_ref(), self.keyspace.get(key)?.as_deref()))
    }

    fn scan_each(&self, scans: &[Scan<K>]) -> Result<()> {
        let own = |entry: fjall::Guard| {
            let (key, value) = entry.into_inner()?;
            owned::<K, V>(&key, &value)
        };
        scans.iter().try_for_each(|scan| {
            let start = scan.start.as_ref();
            match scan.backward {
                true => scan.check::<V, _>(self.keyspace.range(..=start).rev().map(own)),
                false => scan.check::<V, _>(self.keyspace.range(start..).map(own)),
            }
        })
    }
}
