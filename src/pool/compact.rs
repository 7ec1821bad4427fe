//! Shrinking a closed pool: a packed copy takes the file's place.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use remanent_sys::file;

use super::backup;
use super::partial::{Partial, Replacement};
use super::registry::Registry;
use crate::error::{Error, Result};

/// `source` is open for writing, so that nobody else has it, and is not written.
pub(super) fn run(source: &Registry, path: &Path) -> Result<()> {
    let failed = || Error::io(path, "compact the pool");
    // A symbolic link stays, and the file behind it is replaced.
    let target = path.canonicalize().map_err(failed())?;
    let status = target.metadata().map_err(failed())?;
    let obstacle = match status.nlink() {
        _ if !status.is_file() => Some("it is a device, which has no size to give back"),
        1 => None,
        _ => Some("its other hard links would keep the old file; remove them first"),
    };
    if let Some(obstacle) = obstacle {
        return Err(Error::invalid(format!(
            "{path:?} cannot be compacted: {obstacle}"
        )));
    }
    let partial = Partial::create(&target, 0o600).map_err(failed())?;
    copy_identity(&File::open(&target).map_err(failed())?, &partial.file).map_err(failed())?;
    let copy = backup::storage_of(&partial, path)?;
    backup::copy_to(source, copy.clone())?;
    match copy.len().map_err(failed())? <= status.len() {
        true => partial.replace().map_err(failed()),
        false => Ok(()),
    }
}

/// Whoever could use the old file can use the new, and nobody else.
fn copy_identity(old: &File, new: &File) -> io::Result<()> {
    let (status, owner) = (old.metadata()?, |status: &std::fs::Metadata| {
        (status.uid(), status.gid())
    });
    if owner(&status) != owner(&new.metadata()?) {
        fchown(new, Some(status.uid()), Some(status.gid()))?;
    }
    file::copy_attributes(old, new)?;
    new.set_permissions(status.permissions())
}
