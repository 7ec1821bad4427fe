//! The choices made when an adaptive index is created.

use crate::engine::Engine;

/// How an index records that entries have left their partitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Invalidation {
    /// One record for each merged range, and one word for each entry that is deleted unmerged.
    Journal,
    /// A bit for each entry.
    Bitmap,
    /// A byte for each entry.
    Flag,
}

impl Invalidation {
    pub(super) const ALL: [Self; 3] = [Self::Journal, Self::Bitmap, Self::Flag];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Journal => "journal",
            Self::Bitmap => "bitmap",
            Self::Flag => "flag",
        }
    }
}

/// How to create an [`Adaptive`](crate::Adaptive) index. All of it is stored with the index.
///
/// The default is invalidation by journal, the `hybrid` engine and a sorting buffer of 32 MiB.
///
/// ```
/// use remanent::adaptive::{AdaptiveOptions, Invalidation};
/// use remanent::{Engine, Pool};
///
/// let options = AdaptiveOptions::default().engine(Engine::UB).invalidation(Invalidation::Bitmap);
/// assert_eq!(options, AdaptiveOptions::eam());
///
/// # let dir = tempfile::tempdir()?;
/// let pool = Pool::create(dir.path().join("orders.pool"))?;
/// let column = (0..100).map(|row| (row % 7, row));
/// let days = pool.create_adaptive::<u64, _>("days", options.buffer_bytes(1024), column)?;
/// assert_eq!(days.progress().partitions, 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct AdaptiveOptions {
    pub(super) engine: Engine,
    pub(super) invalidation: Invalidation,
    pub(super) buffer_bytes: usize,
}

impl Default for AdaptiveOptions {
    fn default() -> Self {
        Self {
            engine: Engine::HYBRID,
            invalidation: Invalidation::Journal,
            buffer_bytes: 32 << 20,
        }
    }
}

impl AdaptiveOptions {
    /// PCM adaptive merging: invalidation by journal, and the `bb` engine.
    pub fn pam() -> Self {
        Self::default().engine(Engine::BB)
    }

    /// Extended adaptive merging: invalidation by bitmap, and the `ub` engine.
    pub fn eam() -> Self {
        Self::default()
            .engine(Engine::UB)
            .invalidation(Invalidation::Bitmap)
    }

    /// Plain adaptive merging: invalidation by flag, and the `classic,inner=dram` engine.
    pub fn am() -> Self {
        let engine = "classic,inner=dram".parse();
        Self::default()
            .engine(engine.expect("a valid engine"))
            .invalidation(Invalidation::Flag)
    }

    /// The engine of the merge index.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    /// How merged and deleted entries are told from the others in a partition.
    pub fn invalidation(mut self, invalidation: Invalidation) -> Self {
        self.invalidation = invalidation;
        self
    }

    /// The DRAM for sorting, from 1 KiB to 256 MiB. Each filling becomes one partition, and a query
    /// takes no more than this either. An entry takes 32 bytes or, unless keys have a fixed width of
    /// at most eight, 42 and its key. Any other size fails at creation with `InvalidInput`.
    pub fn buffer_bytes(mut self, bytes: usize) -> Self {
        self.buffer_bytes = bytes;
        self
    }
}
