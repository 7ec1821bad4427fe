//! What writes cost: measured by the meter, or foreseen by the cost model.
//!
//! A pool opened with [`Options::meter`](crate::Options::meter) counts every line that it reads or
//! flushes, every fence, every word that it stores and every bit that it changes. [`Meter`] has the
//! totals, and [`Wear`] shows how the flushes are spread. A [`Technology`] turns both into energy and
//! lifetime. [`Options::cache_model`](crate::Options::cache_model) adds cache misses and write-backs.
//! [`CostModel`] predicts the counts of a B+-tree without running it.
//!
//! ```
//! use remanent::{Latency, Medium, Pool};
//!
//! # let dir = tempfile::tempdir()?;
//! let pool = Pool::options()
//!     .medium(Medium::Emulated(Latency::NONE))
//!     .meter(true)
//!     .create(dir.path().join("metered.pool"))?;
//! let counts = pool.map::<u64, u64>("counts")?;
//! counts.insert(&1, &1)?;
//!
//! let before = pool.meter();
//! counts.insert(&1, &2)?;
//! let update = pool.meter().since(&before);
//! assert_eq!((update.lines_flushed, update.fences), (1, 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod counters;
mod technology;
mod wear;

#[doc(inline)]
pub use crate::engine::{Cost, CostModel};
pub(crate) use cache::CacheModel;
pub use counters::Meter;
pub(crate) use counters::{Booking, Counters, IndexEvent, Purpose};
pub use technology::Technology;
pub use wear::Wear;
