#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![cfg_attr(not(test), warn(clippy::unwrap_used))]

// Each module uses only those before it.
mod error;
mod limits;
mod sync;

mod medium;

mod pool;

mod catalogued;

mod engine;

mod map;

mod table;

mod elf;

mod adaptive;

mod handle;

pub mod crash;

pub use adaptive::{
    Adaptive, AdaptiveColumn, AdaptiveIter, AdaptiveOptions, AdaptiveRows, Invalidation,
    MergeProgress,
};
pub use catalogued::IndexInfo;
pub use elf::{Cache, CacheStats, Elf, RowId, RowIds, Rows};
pub use engine::{Cost, CostModel, Engine, set_view_budget};
pub use error::{Error, Result};
pub use handle::{AdaptiveColumnBuilder, ElfBuilder, Info, Options, Pool};
pub use limits::{MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES, MIN_POOL_BYTES};
pub use map::{AsKey, Batch, FixedWidth, Iter, Key, KeyRange, Map, Value};
pub use medium::{Durability, Latency, Medium, Meter, Technology, Wear};
pub use table::{Cell, Column, ColumnType, Comparison, Condition, Decimal, TextFormat};

/// For the command line alone: not part of the supported interface.
#[doc(hidden)]
pub use table::Inference;
