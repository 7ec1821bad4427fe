//! The calls of transactions. A read-only one is a snapshot, so C needs only one set of reads.

use std::ffi::{c_int, c_uint, c_void};

use remanent::{Pool, Snapshot, Transaction};

use crate::constants::{ERR_READ_ONLY, READ_ONLY};
use crate::datum::View;
use crate::edge::{self, Out, hand_over, required};
use crate::iter::IterHandle;
use crate::map::MapHandle;
use crate::status::{Failure, Outcome, call, found, release};

/// `remanent_txn`.
enum TxnHandle {
    ReadOnly(Snapshot),
    Writable(Transaction),
}

fn view(txn: Option<&TxnHandle>) -> Outcome<View<'_>> {
    Ok(match required(txn, "txn")? {
        TxnHandle::ReadOnly(snapshot) => View::Snapshot(snapshot),
        TxnHandle::Writable(txn) => View::Transaction(txn),
    })
}

fn writable(txn: Option<&mut TxnHandle>) -> Outcome<&mut Transaction> {
    match required(txn, "txn")? {
        TxnHandle::ReadOnly(_) => Err(Failure::new(
            ERR_READ_ONLY,
            "the transaction is read-only; begin one without REMANENT_READ_ONLY",
        )),
        TxnHandle::Writable(txn) => Ok(txn),
    }
}

#[unsafe(no_mangle)]
extern "C" fn remanent_txn_begin(
    pool: Option<&Pool>,
    flags: c_uint,
    out: Option<&Out<*mut TxnHandle>>,
) -> c_int {
    let begin = || {
        let pool = required(pool, "pool")?;
        edge::allow_flags(flags, READ_ONLY)?;
        Ok(match flags {
            READ_ONLY => TxnHandle::ReadOnly(pool.snapshot()?),
            _ => TxnHandle::Writable(pool.transaction()?),
        })
    };
    call(|| hand_over(out, begin))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_put(
    txn: Option<&mut TxnHandle>,
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
    value: *const c_void,
    value_len: usize,
) -> c_int {
    call(|| {
        let (map, key, value) = (required(map, "map")?, (key, key_len), (value, value_len));
        // SAFETY: The header asks for as many bytes as each length says.
        let (key, value) = unsafe { (map.key(key, "key")?, map.value(value)?) };
        map.0.put_in(writable(txn)?, key, value)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_get(
    txn: Option<&TxnHandle>,
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
    buffer: *mut c_void,
    capacity: usize,
    value_len: Option<&Out<usize>>,
) -> c_int {
    call(|| {
        let (view, map) = (view(txn)?, required(map, "map")?);
        // SAFETY: The header asks for `key_len` bytes to read, and `capacity` to write.
        unsafe { map.get(view, (key, key_len), buffer, capacity, value_len) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_contains(
    txn: Option<&TxnHandle>,
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    call(|| {
        let map = required(map, "map")?;
        // SAFETY: The header asks for `key_len` bytes.
        let key = unsafe { map.key((key, key_len), "key") }?;
        found(map.0.contains(view(txn)?, key)?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_remove(
    txn: Option<&mut TxnHandle>,
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    call(|| {
        let map = required(map, "map")?;
        // SAFETY: The header asks for `key_len` bytes.
        let key = unsafe { map.key((key, key_len), "key") }?;
        map.0.remove_in(writable(txn)?, key)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_count(
    txn: Option<&TxnHandle>,
    map: Option<&MapHandle>,
    flags: c_uint,
    low: *const c_void,
    low_len: usize,
    high: *const c_void,
    high_len: usize,
    count: Option<&Out<u64>>,
) -> c_int {
    call(|| {
        let (map, count) = (required(map, "map")?, required(count, "count")?);
        // SAFETY: The header asks for as many bytes as each length says.
        let selection = unsafe { map.selection(flags, (low, low_len), (high, high_len)) }?;
        count.set(map.0.count(view(txn)?, selection.keys)?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_txn_iter_open(
    txn: Option<&TxnHandle>,
    map: Option<&MapHandle>,
    flags: c_uint,
    low: *const c_void,
    low_len: usize,
    high: *const c_void,
    high_len: usize,
    out: Option<&Out<*mut IterHandle>>,
) -> c_int {
    let open = || {
        let map = required(map, "map")?;
        // SAFETY: The header asks for as many bytes as each length says.
        let selection = unsafe { map.selection(flags, (low, low_len), (high, high_len)) }?;
        IterHandle::open(map, view(txn)?, selection)
    };
    call(|| hand_over(out, open))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_txn_commit(txn: Option<Box<TxnHandle>>) -> c_int {
    call(|| match *required(txn, "txn")? {
        TxnHandle::ReadOnly(_) => Ok(()),
        TxnHandle::Writable(txn) => Ok(txn.commit()?),
    })
}

#[unsafe(no_mangle)]
extern "C" fn remanent_txn_abort(txn: Option<Box<TxnHandle>>) {
    release(txn);
}
