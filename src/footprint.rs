//! What collections take from the process's allocator, for [`Info::dram_bytes`](crate::Info::dram_bytes).

/// The memory behind an allocation of `bytes`. The usual allocators add a word, and round up.
pub(crate) fn allocation(bytes: usize) -> usize {
    match bytes {
        0 => 0,
        _ => (bytes + 8).next_multiple_of(16).max(32),
    }
}

/// An estimate for a `BTreeMap` or `BTreeSet` of `len` entries of type `T`. A node has room for eleven,
/// and usually has about seven.
pub(crate) fn tree<T>(len: usize) -> usize {
    len.div_ceil(7) * allocation(24 + 11 * size_of::<T>())
}
