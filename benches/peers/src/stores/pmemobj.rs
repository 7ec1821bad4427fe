//! libpmemobj's transactional `btree_map` example, through the shim in `pmemobj.c`.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::{PMEMOBJ, Store};
use crate::workload::{check_value, value_of};

/// Enough for nodes that are all at their minimum fill.
const POOL_BYTES_PER_KEY: usize = 128;
const POOL_BASE_BYTES: usize = 32 << 20;

/// The shim's `struct peer`. It always holds an open pool.
#[repr(C)]
pub struct Pmemobj {
    pool: *mut c_void,
    map: [u64; 2],
}

unsafe extern "C" {
    fn peer_create(path: *const c_char, bytes: usize, peer: *mut Pmemobj) -> *const c_char;
    safe fn peer_insert(peer: &Pmemobj, key: u64, value: u64) -> c_int;
    safe fn peer_get(peer: &Pmemobj, key: u64, value: &mut u64) -> c_int;
    fn peer_close(peer: &Pmemobj);
}

impl Pmemobj {
    /// Sets an environment variable, so call it before any store has started a thread.
    pub fn create(parent: &Path, keys: usize) -> Result<Self> {
        let path = CString::new(parent.join("pmemobj").as_os_str().as_bytes())?;
        let bytes = POOL_BASE_BYTES + keys * POOL_BYTES_PER_KEY;
        let mut peer = MaybeUninit::uninit();
        // SAFETY: the shim either fills `peer` and returns null, or returns a C string.
        unsafe {
            let failure = peer_create(path.as_ptr(), bytes, peer.as_mut_ptr());
            if !failure.is_null() {
                bail!("{}", CStr::from_ptr(failure).to_string_lossy());
            }
            Ok(peer.assume_init())
        }
    }
}

impl Store for Pmemobj {
    fn name(&self) -> &'static str {
        PMEMOBJ
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        for &key in keys {
            let errno = peer_insert(self, key, value_of(key));
            ensure!(errno == 0, std::io::Error::from_raw_os_error(errno));
        }
        Ok(())
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter().try_for_each(|&key| {
            let mut value = 0;
            let found = peer_get(self, key, &mut value) != 0;
            check_value(key, found.then_some(value))
        })
    }
}

impl Drop for Pmemobj {
    fn drop(&mut self) {
        // SAFETY: the pool is open, and nothing uses it after this.
        unsafe { peer_close(self) }
    }
}
