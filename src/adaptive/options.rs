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
    /// The entries are deleted. The partitions are then one partitioned B+-tree: a map of the
    /// index's engine whose keys begin with the partition's number.
    Delete,
}

/// What a query puts into the merge index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Merging {
    /// Sorted pages of about 2 KiB, with one insert for each. It writes the least.
    Pages,
    /// Each entry by itself, as in the paper, so that the engine takes every write.
    Entries,
}

impl Invalidation {
    pub(super) const ALL: [Self; 4] = [Self::Journal, Self::Bitmap, Self::Flag, Self::Delete];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Journal => "journal",
            Self::Bitmap => "bitmap",
            Self::Flag => "flag",
            Self::Delete => "delete",
        }
    }
}

/// How to create an [`Adaptive`](crate::Adaptive) index. All of it is stored with the index.
///
/// The default is invalidation by journal, merging by pages, the `hybrid` engine and a sorting
/// buffer of 32 MiB.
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
    pub(super) merging: Merging,
    pub(super) buffer_bytes: usize,
}

impl Default for AdaptiveOptions {
    fn default() -> Self {
        Self {
            engine: Engine::HYBRID,
            invalidation: Invalidation::Journal,
            merging: Merging::Pages,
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

    /// Whether merged entries go into the merge index in pages, or one by one.
    ///
    /// ```
    /// use remanent::adaptive::{AdaptiveOptions, Invalidation, Merging};
    ///
    /// // Adaptive merging as it was first proposed, on a partitioned B+-tree.
    /// let am = AdaptiveOptions::am().merging(Merging::Entries).invalidation(Invalidation::Delete);
    /// # let dir = tempfile::tempdir()?;
    /// let pool = remanent::Pool::create(dir.path().join("orders.pool"))?;
    /// let days = pool.create_adaptive::<u64, _>("days", am, (0..70).map(|row| (row % 7, row)))?;
    /// assert_eq!(days.get(&3).count(), 10);
    /// assert_eq!(days.progress().merged, 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn merging(mut self, merging: Merging) -> Self {
        self.merging = merging;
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
