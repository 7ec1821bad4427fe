//! A file's entries, held in memory until they are written in one commit.

use std::fs;

use remanent::{MAX_BATCH_BYTES, Map, Pool};

/// What an entry takes here and in a commit, beside two copies of its key and value.
const OVERHEAD_BYTES: u64 = 128;

struct Entry {
    /// The key's first bytes, which settle most comparisons.
    head: u128,
    start: u32,
    key_len: u32,
    value_len: u32,
}

impl Entry {
    fn key<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start as usize..][..self.key_len as usize]
    }

    fn value<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[(self.start + self.key_len) as usize..][..self.value_len as usize]
    }
}

pub struct Staged {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    budget_bytes: u64,
    needed_bytes: u64,
}

impl Staged {
    pub fn new() -> Self {
        Self {
            bytes: Vec::new(),
            entries: Vec::new(),
            budget_bytes: (allowed_memory() / 4).min(2 * MAX_BATCH_BYTES as u64),
            needed_bytes: 0,
        }
    }

    /// Past the budget, entries are only measured.
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        self.needed_bytes += 2 * (key.len() + value.len()) as u64 + OVERHEAD_BYTES;
        if self.excess().is_some() {
            (self.bytes, self.entries) = Default::default();
            return;
        }
        let (mut head, shared) = ([0; 16], key.len().min(16));
        head[..shared].copy_from_slice(&key[..shared]);
        self.entries.push(Entry {
            head: u128::from_be_bytes(head),
            start: self.bytes.len() as u32,
            key_len: key.len() as u32,
            value_len: value.len() as u32,
        });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
    }

    /// The memory that one commit would take and the memory that it may, if that is less.
    pub fn excess(&self) -> Option<(u64, u64)> {
        Some((self.needed_bytes, self.budget_bytes)).filter(|(needed, budget)| needed > budget)
    }

    /// Puts the entries in key order, and keeps the last of each key.
    pub fn sort(&mut self) {
        let bytes = &self.bytes;
        self.entries.sort_unstable_by(|a, b| {
            let by_key = || a.key(bytes).cmp(b.key(bytes));
            // An entry of no bytes has the same start as the next.
            let later_first = || (b.start, b.value_len).cmp(&(a.start, a.value_len));
            a.head.cmp(&b.head).then_with(by_key).then_with(later_first)
        });
        (self.entries).dedup_by(|a, b| a.head == b.head && a.key(bytes) == b.key(bytes));
    }

    /// Writes all of the sorted entries or none, and returns their number.
    pub fn commit(self, pool: &Pool, map: &Map<[u8], [u8]>) -> remanent::Result<u64> {
        let Self { bytes, entries, .. } = self;
        let count = entries.len() as u64;
        let mut pairs = (entries.into_iter()).map(|it| (it.key(&bytes), it.value(&bytes)));
        if map.is_empty() {
            return map.bulk_load(pairs);
        }
        let mut batch = pool.batch();
        pairs.try_for_each(|(key, value)| batch.insert(map, key, value))?;
        drop(pairs);
        drop(bytes);
        batch.commit().map(|()| count)
    }
}

/// The least of the machine's memory, the control group's limit, `ulimit -d` and `ulimit -v`.
fn allowed_memory() -> u64 {
    let limits = fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let soft_limit = |line: &str| {
        let rest = (line.strip_prefix("Max data size")).or(line.strip_prefix("Max address space"));
        rest?.split_whitespace().next()?.parse().ok()
    };
    (limits.lines().filter_map(soft_limit)).fold(remanent_sys::cgroup::usable_memory(), u64::min)
}
