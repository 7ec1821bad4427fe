//! A map's handle, and the calls on its entries. Transactions share its reads.

use std::borrow::Cow;
use std::ffi::{c_char, c_int, c_uint, c_void};

use remanent::{Engine, MAX_KEY_BYTES, MAX_VALUE_BYTES, Pool};

use crate::constants::{MUST_EXIST, SHORT_BUFFER, U64_KEYS, U64_VALUES};
use crate::datum::{Datum, View};
use crate::edge::{self, Buffer, Out, hand_over, required};
use crate::selection::Selection;
use crate::status::{Failure, Outcome, call, found, release};
use crate::untyped::UntypedMap;

/// A pointer and a length, as the caller gave them.
pub type RawBytes = (*const c_void, usize);

/// `remanent_map`. Its unsafe methods ask of each [`RawBytes`] what [`edge::bytes`] does.
pub struct MapHandle(pub Box<dyn UntypedMap>);

impl MapHandle {
    fn open(pool: &Pool, name: &str, engine: Option<Engine>, flags: c_uint) -> Outcome<Self> {
        edge::allow_flags(flags, U64_KEYS | U64_VALUES | MUST_EXIST)?;
        let open_typed = match (flags & U64_KEYS != 0, flags & U64_VALUES != 0) {
            (false, false) => Self::open_typed::<[u8], [u8]>,
            (false, true) => Self::open_typed::<[u8], u64>,
            (true, false) => Self::open_typed::<u64, [u8]>,
            (true, true) => Self::open_typed::<u64, u64>,
        };
        open_typed(pool, name, engine, flags & MUST_EXIST != 0)
    }

    fn open_typed<K: Datum + ?Sized, V: Datum + ?Sized>(
        pool: &Pool,
        name: &str,
        engine: Option<Engine>,
        must_exist: bool,
    ) -> Outcome<Self> {
        if must_exist {
            pool.open_map::<K, V>(name)?;
        }
        Ok(Self(Box::new(match engine {
            Some(engine) => pool.map_with::<K, V>(name, engine)?,
            None => pool.map::<K, V>(name)?,
        })))
    }

    pub unsafe fn key<'a>(&self, (data, len): RawBytes, name: &str) -> Outcome<&'a [u8]> {
        // SAFETY: The caller vouches for the bytes.
        unsafe { edge::bytes(data, len, MAX_KEY_BYTES, self.0.name(), name) }
    }

    pub unsafe fn value<'a>(&self, (data, len): RawBytes) -> Outcome<&'a [u8]> {
        // SAFETY: The caller vouches for the bytes.
        unsafe { edge::bytes(data, len, MAX_VALUE_BYTES, self.0.name(), "value") }
    }

    pub unsafe fn selection<'a>(
        &self,
        flags: c_uint,
        low: RawBytes,
        high: RawBytes,
    ) -> Outcome<Selection<'a>> {
        // SAFETY: The caller vouches for the bytes.
        let (low, high) = unsafe { (self.key(low, "low")?, self.key(high, "high")?) };
        Selection::new(flags, low, high)
    }

    /// `buffer` must also be null, or writable up to `capacity`.
    pub unsafe fn get(
        &self,
        view: View,
        key: RawBytes,
        buffer: *mut c_void,
        capacity: usize,
        value_len: Option<&Out<usize>>,
    ) -> Outcome {
        let value_len = required(value_len, "value_len")?;
        // SAFETY: The caller vouches for both. A key that lies in the buffer is copied out below.
        let (key, buffer) = unsafe { (self.key(key, "key")?, Buffer::new(buffer, capacity)?) };
        let key = match buffer.overlaps(key) {
            true => Cow::Owned(key.to_vec()),
            false => Cow::Borrowed(key),
        };
        let len = self.0.get(view, &key, &buffer)?;
        value_len.set(len.unwrap_or(0));
        match len {
            Some(len) if !buffer.holds(len) => Err(Failure::new(
                SHORT_BUFFER,
                "the buffer is too short for the value; `*value_len` has its length",
            )),
            _ => found(len.is_some()),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_map_open(
    pool: Option<&Pool>,
    name: *const c_char,
    engine: *const c_char,
    out: Option<&Out<*mut MapHandle>>,
) -> c_int {
    // SAFETY: The header asks the same of both calls.
    unsafe { remanent_map_open_with(pool, name, engine, 0, out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_map_open_with(
    pool: Option<&Pool>,
    name: *const c_char,
    engine: *const c_char,
    flags: c_uint,
    out: Option<&Out<*mut MapHandle>>,
) -> c_int {
    let open = || {
        let pool = required(pool, "pool")?;
        // SAFETY: The header asks for a terminated string.
        let name = unsafe { edge::utf8(name, "name") }?;
        let engine = match engine.is_null() {
            true => None,
            // SAFETY: The header asks for a terminated string.
            false => Some(unsafe { edge::utf8(engine, "engine_or_null") }?.parse()?),
        };
        MapHandle::open(pool, name, engine, flags)
    };
    call(|| hand_over(out, open))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_map_close(map: Option<Box<MapHandle>>) {
    release(map);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_put(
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
        map.0.put(key, value)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_get(
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
    buffer: *mut c_void,
    capacity: usize,
    value_len: Option<&Out<usize>>,
) -> c_int {
    call(|| {
        let map = required(map, "map")?;
        // SAFETY: The header asks for `key_len` bytes to read, and `capacity` to write.
        unsafe { map.get(View::Latest, (key, key_len), buffer, capacity, value_len) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_contains(
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    call(|| {
        let map = required(map, "map")?;
        // SAFETY: The header asks for `key_len` bytes.
        let key = unsafe { map.key((key, key_len), "key") }?;
        found(map.0.contains(View::Latest, key)?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_remove(
    map: Option<&MapHandle>,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    call(|| {
        let map = required(map, "map")?;
        // SAFETY: The header asks for `key_len` bytes.
        let key = unsafe { map.key((key, key_len), "key") }?;
        found(map.0.remove(key)?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_count(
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
        count.set(map.0.count(View::Latest, selection.keys)?);
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rust_reads_what_c_has_written_with_the_plain_types() -> remanent::Result<()> {
        let path = std::env::temp_dir().join(format!("remanent-c-{}.pool", std::process::id()));
        let pool = Pool::options().overwrite(true).create(&path)?;
        std::fs::remove_file(path).unwrap();
        let (key, value) = (7_u64.to_ne_bytes(), 70_u64.to_ne_bytes());
        for (name, flags) in [
            ("bytes", 0),
            ("keys", U64_KEYS),
            ("values", U64_VALUES),
            ("both", U64_KEYS | U64_VALUES),
        ] {
            let map = MapHandle::open(&pool, name, None, flags).unwrap();
            map.0.put(&key, &value).unwrap();
        }
        let bytes = Some(value.to_vec());
        assert_eq!(pool.open_map::<[u8], [u8]>("bytes")?.get(&key)?, bytes);
        assert_eq!(pool.open_map::<u64, [u8]>("keys")?.get(&7)?, bytes);
        assert_eq!(pool.open_map::<[u8], u64>("values")?.get(&key)?, Some(70));
        assert_eq!(pool.open_map::<u64, u64>("both")?.get(&7)?, Some(70));
        Ok(())
    }
}
