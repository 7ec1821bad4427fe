//! A second mapping of some pages of a file, side by side in an order of the caller's choosing.
//!
//! Each run of neighbouring pages is one kernel mapping. A process has a limited number of those,
//! and everything in it that allocates fails when they run out, so all views share one budget.

use std::fs::File;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::{fmt, io};

use crate::{Mapping, Sharing};

/// The size of the pages that a view is made of.
pub const PAGE_BYTES: u64 = 4096;
const PAGE_WORDS: usize = PAGE_BYTES as usize / 8;
const KERNEL_DEFAULT_MAPPINGS: usize = 65_530;
/// The unused addresses on either side of a view are mappings too.
const GUARDS: usize = 2;

static BUDGET: LazyLock<AtomicUsize> = LazyLock::new(|| {
    let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").ok();
    let limit = limit.and_then(|text| text.trim().parse().ok());
    AtomicUsize::new(limit.unwrap_or(KERNEL_DEFAULT_MAPPINGS) / 4)
});
static IN_USE: AtomicUsize = AtomicUsize::new(0);

/// Sets how many kernel mappings all views together may use. Existing views are kept.
pub fn set_budget(mappings: usize) {
    BUDGET.store(mappings, Relaxed);
}

/// Why there is no view.
#[derive(Debug)]
pub enum Refusal {
    /// It would take more kernel mappings than are left of the budget.
    Budget {
        /// How many it needs.
        needed: usize,
        /// How many all views may use.
        budget: usize,
    },
    /// Pages cannot be remapped here, for this reason.
    Unsupported(&'static str),
    /// The kernel refused.
    Os(io::Error),
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Budget { needed, budget } => write!(
                out,
                "a view needs {needed} kernel mappings, more than is left of the budget of {budget}"
            ),
            Self::Unsupported(reason) => out.write_str(reason),
            Self::Os(error) => write!(out, "the kernel refused a view ({error})"),
        }
    }
}

/// A share of the budget.
#[derive(Debug)]
struct Lease(usize);

impl Lease {
    fn take(needed: usize) -> Result<Self, Refusal> {
        let budget = BUDGET.load(Relaxed);
        let taken = IN_USE.fetch_update(Relaxed, Relaxed, |used| {
            used.checked_add(needed).filter(|&sum| sum <= budget)
        });
        taken
            .map(|_| Self(needed))
            .map_err(|_| Refusal::Budget { needed, budget })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        IN_USE.fetch_sub(self.0, Relaxed);
    }
}

/// Pages of a file, page `i` at the view's base plus `4096 * i`.
#[derive(Debug)]
pub struct View {
    mapping: Mapping,
    lease: Lease,
}

impl View {
    /// Maps the pages at these offsets, which must be inside the file. Like any mapping, a view
    /// does not see what is stored to a private one.
    pub fn new(file: &File, offsets: &[u64], sharing: Sharing) -> Result<Self, Refusal> {
        if rustix::param::page_size() as u64 != PAGE_BYTES {
            return Err(Refusal::Unsupported(
                "this system's pages are larger than 4 KiB",
            ));
        }
        let runs = || offsets.chunk_by(|a, b| b.checked_sub(*a) == Some(PAGE_BYTES));
        let lease = Lease::take(runs().count() + GUARDS)?;
        let pieces = runs().map(|run| (run[0], run.len() as u64 * PAGE_BYTES));
        let mapping = Mapping::pieces(file, offsets.len() as u64 * PAGE_BYTES, pieces, sharing)
            .map_err(Refusal::Os)?;
        Ok(Self { mapping, lease })
    }

    /// The words of a page, if the view has that many.
    #[inline]
    pub fn page(&self, index: usize) -> Option<&[AtomicU64]> {
        self.mapping
            .words_before_holes((index as u64).checked_mul(PAGE_BYTES)?, PAGE_WORDS)
    }

    /// The number of kernel mappings that the view takes.
    pub fn mappings(&self) -> usize {
        self.lease.0
    }
}
