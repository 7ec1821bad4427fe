#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![cfg_attr(not(test), warn(clippy::unwrap_used))]

// Each module uses only those before it. The public ones also list types that are made further down.
mod error;
mod limits;
mod loss;
mod offset;
mod sync;

mod checksum;

mod medium;

pub mod meter;

mod storage;

mod memory;

mod versions;

mod footprint;
mod heap;

mod catalogued;

mod engine;

mod map;

pub mod types;

mod transaction;

pub mod table;

pub mod elf;

pub mod adaptive;

mod pool;

pub mod crash;

pub use catalogued::IndexInfo;
pub use engine::{Engine, set_view_budget};
pub use error::{Error, Result};
pub use limits::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES, MIN_POOL_BYTES};
pub use loss::Loss;
#[cfg(feature = "serde")]
pub use map::Serde;
pub use map::{AsKey, Batch, Borrowed, FixedWidth, Iter, Key, KeyRange, Map, Value};
pub use medium::{Durability, Latency, Medium};
pub use pool::{Info, Options, Pool, SalvageReport};
pub use transaction::{Readable, Savepoint, Snapshot, Transaction};

// The paths of version 0.1, which stay supported.
#[doc(hidden)]
pub use {
    adaptive::{
        Adaptive, AdaptiveColumn, AdaptiveColumnBuilder, AdaptiveIter, AdaptiveOptions,
        AdaptiveRows, Invalidation, MergeProgress,
    },
    elf::{Cache, CacheStats, Elf, ElfBuilder, RowId, RowIds, Rows},
    meter::{Cost, CostModel, Meter, Technology, Wear},
    table::{Cell, Column, ColumnType, Comparison, Condition, Decimal, Inference, TextFormat},
};
