//! 24-byte keys with 100-byte values on tmpfs, against LMDB.

use anyhow::{Result, ensure};
use heed::DefaultComparator;
use remanent::Pool;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, LMDB, Lmdb, LmdbMode, OURS};
use crate::timing::{Race, Times};
use crate::workload::{self, scramble};

type Key = [u8; 24];
type Value = [u8; 100];

pub fn run(args: &Args) -> Result<()> {
    report::heading(
        "Byte keys",
        &format!(
            "{} keys of 24 bytes with values of 100 on tmpfs, each insert its own commit. Keys are \
             random bytes, or text: `user` and 20 digits. remanent copies each value out with \
             `get_into`; LMDB lends it in place.",
            args.memory_keys(),
        ),
    );
    let (insert, get) = measure(args, random_key)?;
    let (text_insert, text_get) = measure(args, text_key)?;
    let columns = [
        ("Insert, random", &insert),
        ("Get, random", &get),
        ("Insert, text", &text_insert),
        ("Get, text", &text_get),
    ];
    report::timings(&columns);
    let targets = Targets::begin();
    for ((title, times), bound) in columns.into_iter().zip([3.0, 1.3, 3.0, 1.3]) {
        targets.at_least(
            &format!("{title}: speed against {LMDB}"),
            times.ratio(LMDB, OURS),
            bound,
        );
    }
    Ok(())
}

fn measure(args: &Args, key_of: fn(u64) -> Key) -> Result<(Times, Times)> {
    let keys: Vec<Key> = workload::keys(args.memory_keys())
        .into_iter()
        .map(key_of)
        .collect();
    let scratch = args.memory_scratch()?;
    let pool = Pool::options()
        .medium(EMULATED)
        .create(scratch.path().join("pool"))?;
    let map = pool.map::<[u8], [u8]>("records")?;
    let lmdb = args.peer("lmdb", || {
        let data_bytes = keys.len() * size_of::<(Key, Value)>();
        LmdbRecords::with_room(scratch.path(), LmdbMode::WritableMap, data_bytes)
    })?;

    let (mut insert, mut get) = (Race::<Key>::new(), Race::<Key>::new());
    insert.enter(OURS, |keys| {
        keys.iter()
            .try_for_each(|key| Ok(map.insert(&key[..], &value_of(key)[..])?))
    });
    get.enter(OURS, |keys| {
        let mut value = Vec::new();
        keys.iter().try_for_each(|key| {
            let found = map.get_into(&key[..], &mut value)?;
            check_value(key, found.then_some(&value))
        })
    });
    if let Some(lmdb) = &lmdb {
        insert.enter(LMDB, |keys| lmdb.insert_records(keys));
        get.enter(LMDB, |keys| lmdb.get_records(keys));
    }
    Ok((insert.run(&keys)?, get.run(&workload::probes(&keys))?))
}

type LmdbRecords = Lmdb<DefaultComparator>;

impl LmdbRecords {
    fn insert_records(&self, keys: &[Key]) -> Result<()> {
        keys.iter().try_for_each(|key| {
            let mut txn = self.env.write_txn()?;
            self.db.put(&mut txn, key, &value_of(key))?;
            Ok(txn.commit()?)
        })
    }

    fn get_records(&self, keys: &[Key]) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter()
            .try_for_each(|key| check_value(key, self.db.get(&txn, key)?))
    }
}

fn random_key(mut id: u64) -> Key {
    let mut key = Key::default();
    for word in key.chunks_mut(8) {
        word.copy_from_slice(&id.to_be_bytes());
        id = scramble(id);
    }
    key
}

/// A shared prefix and few distinct bytes are the hard case for a store that sorts by key prefixes.
fn text_key(id: u64) -> Key {
    let mut key = Key::default();
    key.copy_from_slice(format!("user{id:020}").as_bytes());
    key
}

fn value_of(key: &Key) -> Value {
    let mut value = [0; size_of::<Value>()];
    for piece in value.chunks_mut(key.len()) {
        piece.copy_from_slice(&key[..piece.len()]);
    }
    value
}

fn check_value(key: &Key, found: Option<&[u8]>) -> Result<()> {
    ensure!(found == Some(&value_of(key)), "key {key:?} gave {found:?}");
    Ok(())
}
