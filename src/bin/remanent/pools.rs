//! How the verbs open pools, and the checks that come before a pool is created.

use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use remanent::{Durability, IndexInfo, Info, MAX_NAME_BYTES, Medium, Pool};

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

/// Opens a pool beside other readers, leaving the file as it is.
pub fn read(path: &Path, medium: Medium) -> Outcome<Pool> {
    // A read-only open would copy all of a DAX device into memory.
    let is_device = path
        .metadata()
        .is_ok_and(|file| file.file_type().is_char_device());
    let options = Pool::options().medium(medium).read_only(!is_device);
    Ok(options.open(path)?)
}

/// Opens a pool in order to take something out of it, which is no reason to create one.
pub fn change(path: &Path, medium: Medium) -> Outcome<Pool> {
    Ok(Pool::options().medium(medium).open(path)?)
}

pub fn find(pool: &Pool, name: &str) -> Option<IndexInfo> {
    pool.indexes().into_iter().find(|index| index.name == name)
}

/// The failure for an index that `pool` lacks, with the names that it has.
pub fn no_such_index(pool: &Pool, name: &str) -> Failure {
    const LISTED: usize = 20;
    let info = pool.info();
    let names = info.indexes.iter().map(|index| excerpt(&index.name));
    let listed = names.take(LISTED).collect::<Vec<_>>().join(", ");
    let existing = match info.indexes.len() {
        0 => "the pool has none".to_owned(),
        1..=LISTED => format!("the pool has {listed}"),
        all => format!("the pool has {listed} and {} more", all - LISTED),
    };
    let name = excerpt(name);
    Failure::at(
        &info.path,
        format_args!("no index named {name}; {existing}"),
    )
}

/// Parses the name of a map that may have to be created.
pub fn new_name(name: &str) -> Result<String, String> {
    match name.len() {
        1..=MAX_NAME_BYTES => Ok(name.to_owned()),
        bytes => Err(format!(
            "a name has 1 to {MAX_NAME_BYTES} bytes, and this has {bytes}"
        )),
    }
}

/// What an acknowledged write survives, as JSON spells it.
pub fn durability(info: &Info) -> &'static str {
    match info.durability {
        Durability::PowerLoss => "power-loss",
        Durability::ProcessCrash => "process-crash",
        _ => "deferred",
    }
}
