//! How a pool is to be mapped and flushed.

use remanent_sys::cpu::Flusher;

use crate::error::{Error, Result};
use crate::medium::Medium;
use crate::storage::Storage;

/// The user's choices that concern the medium.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    pub medium: Medium,
    pub read_only: bool,
    pub meter: bool,
    /// The size of the cache model, or 0 for none.
    pub cache_bytes: u64,
    pub strict: bool,
    pub deferred: bool,
    pub memory_budget: Option<u64>,
    pub version_budget: Option<u64>,
}

impl Settings {
    /// The medium to use on `storage`; never `Auto`.
    pub fn medium_on(&self, storage: &dyn Storage) -> Result<Medium> {
        match (self.medium, storage.best_medium()) {
            (Medium::Auto, best) => Ok(best),
            (Medium::Dax, best) if best != Medium::Dax => Err(Error::NotDax {
                path: storage.path().into(),
            }),
            (Medium::File, _) if storage.is_device() => Err(Error::invalid(format!(
                "{:?} is a DAX device, which the file medium cannot use; choose dax or auto",
                storage.path()
            ))),
            (chosen, _) => Ok(chosen),
        }
    }
}

pub(super) fn flusher_for(medium: Medium, storage: &dyn Storage) -> Flusher {
    match medium {
        Medium::Dax => storage.dax_flusher(),
        Medium::Emulated(_) => Flusher::detect().unwrap_or(Flusher::NONE),
        Medium::File | Medium::Auto => Flusher::NONE,
    }
}
