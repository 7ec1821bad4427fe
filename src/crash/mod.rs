//! Crash testing on simulated hardware, for this library and for your own code.
//!
//! A workload runs once while every store, flush, fence and sync is recorded. At each fence and
//! sync the simulator then builds the images that the medium could hold after a power loss: all of
//! them where they are few, a seeded sample otherwise. Each image is opened, deep-checked and
//! verified, and some are crashed again, also in the middle of their recovery.
//!
//! ```
//! use remanent::crash::CrashTest;
//!
//! // Each step sets two keys. Without the batch, a crash could come between them.
//! let report = CrashTest::new().run_steps(
//!     &[10, 20, 30],
//!     |pool, step| {
//!         let (map, mut batch) = (pool.map::<u32, u64>("pair")?, pool.batch());
//!         batch.insert(&map, &0, step)?;
//!         batch.insert(&map, &1, step)?;
//!         Ok(batch.commit()?)
//!     },
//!     |pool, done, unfinished| {
//!         let map = pool.map::<u32, u64>("pair")?;
//!         let (first, second) = (map.get(&0)?, map.get(&1)?);
//!         let expected = first.as_ref() == done.last() || first.as_ref() == unfinished.or(done.last());
//!         if first == second && expected { Ok(()) } else { Err("torn or lost".into()) }
//!     },
//! )?;
//! assert!(report.images > 100);
//! # Ok::<(), remanent::crash::Failure>(())
//! ```

mod device;
mod driver;
mod explore;
mod hardware;
mod images;
mod outcome;
mod scenario;
#[cfg(test)]
mod tests;
mod workload;

pub use driver::CrashTest;
pub use hardware::Hardware;
pub use outcome::{Failure, Report};
