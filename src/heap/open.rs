//! From a locked file to a mapped pool whose indexes are ready to be recovered.

use std::sync::Arc;

use remanent_sys::file;

use super::dirty_flag::DirtyFlag;
use super::header::{self, FileContent};
use super::mirror::Mirror;
use super::summary::Summary;
use super::{Arena, Heap, growth, signatures};
use crate::checksum::{self, word_of};
use crate::error::{Error, Result};
use crate::limits::{MAX_POOL_BYTES, MIN_POOL_BYTES};
use crate::medium::Medium;
use crate::memory::journal::Replay;
use crate::memory::{BAD_BLOCK, Memory, Settings};
use crate::offset::{LINE_BYTES, Offset};
use crate::storage::Storage;

/// Everything that the user can choose about opening.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OpenConfig {
    pub settings: Settings,
    pub max_size: Option<u64>,
    pub initial_size: Option<u64>,
    pub overwrite: bool,
    pub accept_unsafe_shutdown: bool,
    /// Acts as if there were no room for a mirror.
    #[cfg(test)]
    pub lacks_mirror: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Create,
    Open,
    OpenOrCreate,
}

impl OpenConfig {
    /// Refuses sizes that no pool can have. Called before the file is touched.
    pub fn validate(&self) -> Result<()> {
        let (initial, max) = (
            self.initial_size.unwrap_or(MIN_POOL_BYTES),
            self.max_size.unwrap_or(u64::MAX),
        );
        if initial.min(max) < MIN_POOL_BYTES || initial > MAX_POOL_BYTES {
            let size = if max < MIN_POOL_BYTES { max } else { initial };
            return Err(Error::invalid(format!(
                "a pool cannot have {size} bytes; the range is 64 KiB to 4 TiB"
            )));
        }
        if initial > max {
            return Err(Error::invalid(format!(
                "the initial size, {initial}, is above the maximum size, {max}"
            )));
        }
        Ok(())
    }
}

impl Heap {
    /// Formats the storage if asked to, replays its journal and maps it. The caller then recovers
    /// the indexes and calls [`Heap::finish_opening`].
    pub fn open(storage: Arc<dyn Storage>, config: OpenConfig, intent: Intent) -> Result<Self> {
        config.settings.medium_on(&*storage)?;
        Self::format_and_map(storage.clone(), config, intent).map_err(|error| {
            // The header and the journal are read, not mapped, so a bad block there is an I/O error.
            let is_unreadable =
                matches!(&error, Error::Io { source, .. } if file::is_io_failure(source));
            match is_unreadable
                .then(|| storage.bad_blocks().ok()?.into_iter().next())
                .flatten()
            {
                Some(bad) if bad.start < header::HEAP.0 => {
                    Error::corrupt(storage.path(), bad.start, BAD_BLOCK)
                }
                _ => error,
            }
        })
    }

    fn format_and_map(
        storage: Arc<dyn Storage>,
        config: OpenConfig,
        intent: Intent,
    ) -> Result<Self> {
        format_if_wanted(&*storage, config, intent)?;

        let path = storage.path();
        let len = storage.len().map_err(Error::io(path, "read the header"))?;
        if len < MIN_POOL_BYTES {
            return Err(Error::corrupt(path, len, "the file was cut short"));
        }
        header::verify(&*storage, config.settings.read_only)?;
        let replay = Replay::after_crash(&*storage)?;
        let size = root(&*storage, &replay, header::SIZE)?;
        if !(MIN_POOL_BYTES..=MAX_POOL_BYTES).contains(&size)
            || !size.is_multiple_of(MIN_POOL_BYTES)
        {
            return Err(Error::corrupt(
                path,
                header::SIZE.0,
                "the recorded size is impossible",
            ));
        }
        if size > len {
            return Err(Error::corrupt(path, len, "the file was cut short"));
        }
        let last = DirtyFlag(root(&*storage, &replay, header::DIRTY_FLAG)?);
        let crashed = last != DirtyFlag::CLOSED;
        let suspect = crashed && last.was_cut_unsafely(DirtyFlag::writing(storage.shutdowns()));
        if suspect && !config.accept_unsafe_shutdown {
            return Err(Error::UnsafeShutdown { path: path.into() });
        }

        if !config.settings.read_only {
            let needs_recovery = crashed || !replay.is_empty();
            if needs_recovery && storage.may_copy_on_write() && !storage.has_room_to_overwrite() {
                return Err(growth::no_room_to_overwrite(path));
            }
            let has_tail = crashed && len > size;
            replay
                .repair_file(&*storage, has_tail)
                .map_err(|error| growth::refusal(path, "replay the journal", error))?;
            if has_tail {
                storage
                    .truncate(size)
                    .map_err(Error::io(path, "cut off the journal"))?;
            }
            // Whoever renamed the file, as a compaction does, may have been stopped before it synced that.
            (storage.sync_name()).map_err(Error::io(path, "sync the pool's directory"))?;
            // A store into a hole of a sparse copy would be SIGBUS once the disk is full.
            storage
                .allocate(0..size)
                .map_err(|error| growth::refusal(path, "give the pool space", error))?;
        }
        let limit = config
            .max_size
            .unwrap_or(u64::MAX)
            .min(if storage.is_device() { len } else { u64::MAX });
        let arena = Arena::new(if config.settings.read_only {
            size
        } else {
            limit
        })
        .map_err(Error::io(path, "map the pool"))?;
        let mut memory = Memory::map(storage.clone(), config.settings, size, limit)?;
        if let Some(bad) = (memory.bad_blocks().first()).filter(|bad| bad.start < header::HEAP.0) {
            return Err(Error::corrupt(path, bad.start, BAD_BLOCK));
        }
        if config.settings.read_only && !crashed && replay.is_empty() {
            memory.stay_unchanged();
        } else if config.settings.read_only {
            replay.repair_mapping(&memory)?;
        } else if crashed {
            persist_leftovers(&memory)?;
        }
        let mut heap = Self::new(memory, arena, limit, crashed, suspect);
        #[cfg(test)]
        {
            heap.lacks_mirror = config.lacks_mirror;
        }
        heap.summary = Summary::find(&*storage, header::is_converted(&*storage));
        if crashed || !replay.is_empty() {
            heap.summary.distrust();
        }
        if crashed {
            *heap.left_mirror.get_mut() = Mirror::find(&heap.memory, false);
        }
        Ok(heap)
    }
}

fn format_if_wanted(storage: &dyn Storage, config: OpenConfig, intent: Intent) -> Result<()> {
    let path = storage.path();
    let unread = || Error::io(path, "read the header");
    let mut content = header::content(storage).map_err(unread())?;
    let preallocated = content == FileContent::Foreign
        && intent != Intent::Open
        && storage.is_preallocated().map_err(unread())?;
    if preallocated {
        content = FileContent::Blank;
    }
    let known = match content {
        FileContent::Foreign if !(intent == Intent::Create && config.overwrite) => {
            signatures::identify(storage).map_err(unread())?
        }
        _ => None,
    };
    let refuse = |cause| {
        Err(Error::NotAPool {
            path: path.into(),
            cause,
        })
    };
    let device = storage.is_device();
    match (intent, content) {
        (Intent::Create, _) if config.overwrite => {}
        // A new device holds noise, which cannot be told from unknown data.
        (Intent::Create, FileContent::Foreign) if device && known.is_none() => {}
        (Intent::Create, FileContent::Blank) => {}
        (Intent::Create, _) => {
            return Err(Error::exists(path, "create a pool", known));
        }
        (_, FileContent::Pool) => return Ok(()),
        _ if device && known.is_none() => {
            return refuse("the device has not been formatted; create a pool on it first");
        }
        (Intent::OpenOrCreate, FileContent::Blank) => {}
        (_, FileContent::Blank) => {
            return refuse("it is empty, or its creation was cut short; create it again");
        }
        (_, FileContent::Foreign) => {
            return refuse(known.unwrap_or("it does not begin with a pool's magic number"));
        }
    }
    let size = config
        .initial_size
        .unwrap_or(0)
        .max(1)
        .next_multiple_of(MIN_POOL_BYTES)
        .min(config.max_size.unwrap_or(u64::MAX) / MIN_POOL_BYTES * MIN_POOL_BYTES);
    let refusal = |error| growth::refusal(path, "create a pool", error);
    if device || preallocated {
        // Checked first, so that a size that cannot be had does not cost the pool that is there.
        storage.allocate(0..size).map_err(refusal)?;
    }

    // Where the old content stays, a salvage must not take its summary or its mirror for the new pool's.
    if content == FileContent::Pool {
        Summary::retire_in(storage).map_err(refusal)?;
        Mirror::retire_in(storage).map_err(refusal)?;
    }
    header::format(storage, size).map_err(|error| {
        let _ = storage.truncate(0);
        refusal(error)
    })
}

/// A root as it will be once the journal has been replayed.
pub(super) fn root(storage: &dyn Storage, replay: &Replay, at: Offset) -> Result<u64> {
    let mut word = [0; 8];
    match replay.line(Offset(at.0 - at.0 % LINE_BYTES)) {
        Some(line) => word.copy_from_slice(&line[(at.0 % LINE_BYTES) as usize..][..8]),
        None => storage
            .read_at(&mut word, at.0)
            .map_err(Error::io(storage.path(), "read the header"))?,
    }
    let value = checksum::unseal(at, word_of(&word));
    value.ok_or_else(|| Error::corrupt(storage.path(), at.0, "the header fails its checksum"))
}

/// A killed process may have left stores that are visible but not durable. Nothing may be built on
/// them, or shown to a reader, while a power loss could still take them back. On a disk, replaying
/// the journal has seen to that.
fn persist_leftovers(memory: &Memory) -> Result<()> {
    if memory.settings().medium != Medium::Dax {
        return Ok(());
    }
    let (mut start, size) = (0, memory.size());
    for bad in memory.bad_blocks().iter().chain([&(size..size)]) {
        if let Some(bytes) = bad.start.min(size).checked_sub(start) {
            memory.span(Offset(start), bytes as usize / 8)?.persist();
        }
        start = start.max(bad.end);
    }
    Ok(())
}
