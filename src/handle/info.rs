//! What a pool says about itself.

use std::path::PathBuf;

use super::registry::Registry;
use crate::map::Index;
use crate::medium::{Durability, Medium};
use crate::pool::header::FORMAT_VERSION;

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
    /// How a line is flushed: `clwb`, `clflushopt`, `clflush`, `journal`, or `none` where the
    /// caches are persistent.
    pub flush: &'static str,
    /// Its size in bytes. While it is being written on `File`, a journal makes the file longer.
    pub size_bytes: u64,
    /// The bytes that are not free, the 16 KiB of the header among them.
    pub used_bytes: u64,
    /// The DRAM taken by the indexes' volatile nodes and the record of free space.
    pub dram_bytes: u64,
    /// Whether it is open read-only.
    pub read_only: bool,
    /// Whether its last writer ended without closing it.
    pub recovered: bool,
    /// Its indexes, by name.
    pub indexes: Vec<IndexInfo>,
}

/// One index of a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexInfo {
    /// Its name.
    pub name: String,
    /// Its engine, as text.
    pub engine: String,
    /// The [type name](crate::Value::type_name) of its keys.
    pub key_type: String,
    /// The type name of its values.
    pub value_type: String,
    /// The number of entries.
    pub entries: u64,
    /// The number of nodes in the pool that hold entries.
    pub nodes: u64,
    /// How many entries those nodes have room for.
    pub capacity: u64,
    /// A remark from its engine, for people to read. `vlab` says whether it searches through a view
    /// or a table, and why.
    pub note: Option<String>,
}

impl IndexInfo {
    pub(super) fn of(index: &Index) -> Self {
        let (description, stats) = (&index.description, index.engine.stats());
        Self {
            name: description.name.clone(),
            engine: description.engine.to_string(),
            key_type: description.key.name.clone(),
            value_type: description.value.name.clone(),
            entries: index.len(),
            nodes: stats.nodes,
            capacity: stats.capacity,
            note: index.engine.note(),
        }
    }
}

impl Info {
    pub(super) fn of(registry: &Registry) -> Self {
        let (store, memory) = (&registry.store, &registry.store.memory);
        Self {
            path: memory.path().into(),
            format_version: FORMAT_VERSION,
            medium: memory.settings().medium,
            durability: memory.durability(),
            flush: memory.flush_name(),
            size_bytes: memory.size(),
            used_bytes: store.used_bytes(),
            dram_bytes: store.dram_bytes(),
            read_only: memory.settings().read_only,
            recovered: store.crashed,
            indexes: registry
                .all()
                .iter()
                .map(|index| IndexInfo::of(index))
                .collect(),
        }
    }
}
