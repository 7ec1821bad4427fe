//! What a pool says about itself.

use std::path::PathBuf;

use super::registry::Registry;
use crate::catalogued::IndexInfo;
use crate::heap::header::FORMAT_VERSION;
use crate::medium::{Durability, Medium};

/// The state of a pool; see [`Pool::info`](crate::Pool::info).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The path that it was opened by.
    pub path: PathBuf,
    /// The version of its format.
    pub format_version: u32,
    /// The medium obtained; never `Auto`.
    pub medium: Medium,
    /// What an acknowledged write survives.
    pub durability: Durability,
    /// Why a durable write may not survive power loss here, if it may not. For people to read.
    pub durability_note: Option<&'static str>,
    /// The bytes of the pool that lie on bad blocks of the device, and are never used. `None` if the
    /// device has bad blocks whose place cannot be told, which on device DAX takes root.
    pub bad_bytes: Option<u64>,
    /// How a line is flushed: `clwb`, `clflushopt`, `clflush`, `journal`, or `none` where the
    /// caches are persistent.
    pub flush: &'static str,
    /// Its size in bytes. While it is being written on `File`, a journal makes the file longer.
    pub size_bytes: u64,
    /// The bytes that the indexes and the 16 KiB of the header take. What a close saves is not among them.
    pub used_bytes: u64,
    /// The DRAM taken by the indexes' volatile nodes, the record of free space, `held_bytes` and `version_bytes`.
    pub dram_bytes: u64,
    /// On `File`, the memory that written pages take until they are given back; see
    /// [`Options::memory_budget`](crate::Options::memory_budget).
    pub held_bytes: u64,
    /// The memory that old versions take, for open snapshots and transactions; see
    /// [`Options::version_budget`](crate::Options::version_budget).
    pub version_bytes: u64,
    /// Whether it is open read-only.
    pub read_only: bool,
    /// Whether its last writer ended without closing it.
    pub recovered: bool,
    /// Its indexes, by name.
    pub indexes: Vec<IndexInfo>,
}

impl Info {
    pub(super) fn of(registry: &Registry) -> Self {
        let (heap, memory) = (&registry.heap, &registry.heap.memory);
        let indexes = registry.all();
        // After a fork that was lost, the journal's lock may be held by a thread that is not there.
        let journal = memory.journal().filter(|_| heap.is_owned());
        let held_bytes = journal.map_or(0, |journal| journal.held_bytes());
        let version_bytes = heap.version_bytes();
        Self {
            path: memory.path().into(),
            format_version: FORMAT_VERSION,
            medium: memory.settings().medium,
            durability: memory.durability(),
            durability_note: memory.durability_caveat(),
            bad_bytes: (!memory.storage().has_unplaced_bad_blocks()).then(|| {
                let within = |at: u64| at.min(memory.size());
                let bad = memory.bad_blocks().iter();
                bad.map(|bad| within(bad.end) - within(bad.start)).sum()
            }),
            flush: memory.flush_name(),
            size_bytes: memory.size(),
            used_bytes: heap.used_bytes(),
            held_bytes,
            version_bytes,
            dram_bytes: held_bytes
                + version_bytes
                + heap.dram_bytes()
                + indexes.iter().map(|index| index.dram_bytes()).sum::<u64>(),
            read_only: memory.settings().read_only,
            recovered: heap.crashed,
            indexes: registry.infos(),
        }
    }
}
