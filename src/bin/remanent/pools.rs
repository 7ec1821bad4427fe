//! How the verbs open pools, and the checks that come before a pool is created.

use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use remanent::{Durability, IndexInfo, Info, MAX_NAME_BYTES, Medium, Options, Pool};

use crate::csv_input::{excerpt, listed, suggestion};
use crate::failure::{Failure, Outcome};
use crate::output;

// The options that every verb takes. A doc comment here would replace the program's description.
#[derive(Clone, Copy, clap::Args)]
pub struct Opener {
    /// auto, dax, file or emulated[:optane|pcm|stt-ram|reram]
    #[arg(long, global = true, default_value = "auto", display_order = 100)]
    pub medium: Medium,
    /// How long to wait for a pool that another process has locked
    #[arg(
        long,
        global = true,
        value_name = "SECONDS",
        default_value = "5",
        display_order = 101
    )]
    #[arg(value_parser = seconds, allow_negative_numbers = true)]
    wait: Duration,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok();
    (seconds.and_then(|it| Duration::try_from_secs_f64(it).ok()))
        .ok_or("give a number of seconds, such as 0, 0.5 or 60")
}

impl Opener {
    pub fn options(self) -> Options {
        Pool::options().medium(self.medium).wait_for_lock(self.wait)
    }

    /// Opens a pool beside other readers, leaving the file as it is.
    pub fn read(self, path: &Path) -> Outcome<Pool> {
        // A read-only open would copy all of a DAX device into memory.
        let is_device = path
            .metadata()
            .is_ok_and(|file| file.file_type().is_char_device());
        Ok(self.options().read_only(!is_device).open(path)?)
    }

    /// Opens a pool in order to take something out of it, which is no reason to create one.
    pub fn change(self, path: &Path) -> Outcome<Pool> {
        Ok(self.options().open(path)?)
    }
}

/// Runs `work` on a pool that is created if it is missing. That is noted once the work is done,
/// since a failure has only the line of its cause.
pub fn add_to<T>(
    options: Options,
    path: &Path,
    work: impl FnOnce(&Pool) -> Outcome<T>,
) -> Outcome<T> {
    let was_missing = !path.exists();
    let pool = options.open_or_create(path)?;
    // Of several commands that found it missing, the first to get the lock has created it.
    let is_new = was_missing && pool.indexes().is_empty();
    let result = work(&pool)?;
    pool.close()?;
    if is_new {
        note_created(path);
    }
    Ok(result)
}

pub fn note_created(path: &Path) {
    output::note(format_args!("created the pool {}", path.display()));
}

pub fn find(pool: &Pool, name: &str) -> Option<IndexInfo> {
    pool.indexes().into_iter().find(|index| index.name == name)
}

/// The failure for an index that `pool` lacks, with the names that it has.
pub fn no_such_index(pool: &Pool, name: &str) -> Failure {
    let info = pool.info();
    let names = info.indexes.iter().map(|index| index.name.as_str());
    let existing = match info.indexes.len() {
        0 => "none".to_owned(),
        _ => listed(names.clone().map(excerpt)) + &suggestion(names, name),
    };
    let name = excerpt(name);
    Failure::at(
        &info.path,
        format_args!("no index named {name}; the pool has {existing}"),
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
