//! Maps of every engine, with each way of storing keys and values.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::Debug;

use remanent::{Engine, Key, Pool, Value};

use crate::rows::{Rows, scatter, text};
use crate::{Result, expect};

/// Small nodes and buffers give few entries many levels, and take them out of the buffer.
const VARIANTS: [&str; 7] = [
    "vlab,alpha=2",
    "classic,node=128",
    "overflow,node=128",
    "wb,node=1024",
    "bb,node=192,buffer=32",
    "bp,node=192,buffer=32",
    "bp-minus,node=192,buffer=32",
];

pub fn engines() -> Result<Vec<Engine>> {
    let mut engines = Engine::all();
    for text in VARIANTS {
        engines.push(text.parse()?);
    }
    Ok(engines)
}

/// The entries of a map, by row.
struct Content<K: Key + ?Sized, V: Value + ?Sized> {
    name: &'static str,
    rows: Rows,
    key: fn(u64) -> K::Owned,
    value: fn(u64) -> V::Owned,
}

/// Enough to split the largest nodes.
const WORDS: Content<u64, u64> = Content {
    name: "words",
    rows: Rows { first_round: 600 },
    key: scatter,
    value: |row| !row,
};

const BYTES: Content<str, [u8]> = Content {
    name: "bytes",
    rows: Rows { first_round: 120 },
    key: text,
    value: |row| {
        let len = if row == 5 { 20_000 } else { row * row % 90 };
        (row..row + len).map(|byte| byte as u8).collect()
    },
};

const TUPLES: Content<(i64, u32, u128), ()> = Content {
    name: "tuples",
    rows: Rows { first_round: 40 },
    key: |row| (row as i64 % 5 - 2, row as u32, u128::from(row) << 70),
    value: |_| (),
};

impl<K: Key + ?Sized, V: Value + ?Sized> Content<K, V>
where
    K::Owned: Borrow<K> + Ord + Debug,
    V::Owned: Borrow<V> + PartialEq + Debug,
{
    /// Every tenth row gets a new value in each round.
    fn value(&self, row: u64, round: u64) -> V::Owned {
        (self.value)(row + round * u64::from(row.is_multiple_of(10)))
    }

    fn write(&self, pool: &Pool, engine: &Engine, round: u64) -> Result {
        let map = pool.map_with::<K, V>(&format!("{engine} {}", self.name), engine.clone())?;
        let updated = self.rows.live(round).filter(|row| row.is_multiple_of(10));
        for row in self.rows.added(round).chain(updated) {
            map.insert((self.key)(row).borrow(), self.value(row, round).borrow())?;
        }
        for row in self.rows.removed(round) {
            map.remove((self.key)(row).borrow())?;
        }
        Ok(())
    }

    fn verify(&self, pool: &Pool, engine: &Engine, round: u64) -> Result {
        let name = format!("{engine} {}", self.name);
        let map = pool.map_with::<K, V>(&name, engine.clone())?;
        let entry = |row| ((self.key)(row), self.value(row, round));
        let model = BTreeMap::from_iter(self.rows.live(round).map(entry));
        expect(&name, [Ok(map.len())], [model.len() as u64])?;
        expect(&name, map.iter(), model)?;
        let sample = || self.rows.live(round).step_by(5).map(entry);
        let found = sample().map(|(key, _)| map.get(key.borrow()));
        expect(&name, found, sample().map(|(_, value)| Some(value)))
    }
}

pub fn write(pool: &Pool, engines: &[Engine], round: u64) -> Result {
    engines.iter().try_for_each(|engine| {
        WORDS.write(pool, engine, round)?;
        BYTES.write(pool, engine, round)?;
        TUPLES.write(pool, engine, round)
    })
}

pub fn verify(pool: &Pool, engines: &[Engine], round: u64) -> Result {
    engines.iter().try_for_each(|engine| {
        WORDS.verify(pool, engine, round)?;
        BYTES.verify(pool, engine, round)?;
        TUPLES.verify(pool, engine, round)
    })
}
