//! Copying what is sound of a damaged pool.

use std::path::Path;
use std::sync::Arc;

use super::registry::Registry;
use super::{backup, losses};
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::loss::{Flaw, Loss};
use crate::storage::Storage;

/// What [`Pool::salvage`](crate::Pool::salvage) has done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SalvageReport {
    /// How many indexes the copy has.
    pub indexes: u64,
    /// How many entries they have.
    pub entries: u64,
    /// All that it lacks, by index and in key order. If this is empty, the copy is whole.
    pub losses: Vec<Loss>,
}

pub(super) fn run(source: Arc<dyn Storage>, target: &Path) -> Result<SalvageReport> {
    backup::ensure_vacant(target)?;
    let source = Registry::recover(Heap::open_to_salvage(source)?)?;
    backup::write_with(&source, target, |copy| copy_sound(&source, copy))
}

fn copy_sound(source: &Registry, copy: &Registry) -> Result<SalvageReport> {
    let flaws = source
        .heap
        .passed_over
        .iter()
        .flat_map(|flaws| flaws.lock().clone());
    let mut losses = Vec::from_iter(flaws.map(Loss::of_pool));
    losses.extend(source.open_all()?);
    for index in source.all() {
        let (mut new, mut lost) = (copy.unpublished(), Vec::new());
        let imported = index.descriptor().import(&copy.heap, &mut |visit| {
            lost = losses::salvage(&*index, visit)?;
            Ok(())
        });
        match imported {
            Ok(imported) => new.push(imported),
            // Only a forgery passes its checksums and is refused all the same.
            Err(Error::InvalidInput { .. } | Error::TooLarge { .. }) => {
                let (offset, cause) = (index.entry().at.0, "its entries are malformed");
                lost = vec![Loss::of_index(index.name(), Flaw { offset, cause })];
            }
            Err(other) => return Err(other),
        }
        new.publish()?;
        losses.extend(lost);
    }
    let infos = copy.infos();
    Ok(SalvageReport {
        indexes: infos.len() as u64,
        entries: infos.iter().map(|info| info.entries).sum(),
        losses,
    })
}
