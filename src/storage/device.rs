//! The storage of a DAX character device, which can be mapped but not read, written or synced.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cpu::{self, Flusher};
use remanent_sys::sysfs::{BadBlocks, DaxDevice, Persistence};
use remanent_sys::view::{PAGE_BYTES, Refusal, View};
use remanent_sys::{Mapping, Reader, Sharing};

use super::lock::LockedFile;
use super::ownership::Ownership;
use super::{Shutdowns, Storage, bad_blocks, copy_of};
use crate::checksum::word_of;
use crate::medium::Medium;
use crate::offset::LINE_WORDS;

pub(super) struct DeviceStorage {
    /// These stand in for the system calls, and are unmapped before the lock is released.
    reader: Reader,
    writer: Option<Mapping>,
    locked: LockedFile,
    device: DaxDevice,
    numbers: (u32, u32),
    /// `None` if there are some whose place is unknown.
    bad_blocks: Option<Vec<Range<u64>>>,
}

impl DeviceStorage {
    pub fn new(locked: LockedFile, device: DaxDevice, numbers: (u32, u32)) -> io::Result<Self> {
        if Flusher::detect().is_none() {
            return Err(io::Error::other(
                "device DAX is not supported on this architecture",
            ));
        }
        let bad_blocks = match locked.sysfs.bad_blocks("char", numbers) {
            BadBlocks::Listed(bad) => Some(bad.into_iter().map(bad_blocks::whole_pages).collect()),
            BadBlocks::Unplaced => None,
        };
        let holes = || bad_blocks.clone().unwrap_or_default();
        let reader = Reader::new(&locked.file, 0..device.size, device.align, Sharing::Shared)?
            .with_holes(holes());
        let map = || {
            Mapping::file(
                &locked.file,
                device.size,
                device.align,
                Sharing::Synchronous,
            )
        };
        let writer = locked.writable.then(map).transpose()?;
        let writer = writer.map(|writer| writer.with_holes(holes()));
        writer
            .as_ref()
            .map_or(Ok(()), |writer| writer.expose(device.size))?;
        Ok(Self {
            reader,
            writer,
            locked,
            device,
            numbers,
            bad_blocks,
        })
    }

    fn ensure_sound(&self, at: u64, bytes: usize) -> io::Result<()> {
        let mut bad = self.bad_blocks.iter().flatten();
        match bad.find(|bad| bad.start < at + bytes as u64 && at < bad.end) {
            Some(bad) => Err(io::Error::other(format!(
                "the device has a bad block at byte {}",
                bad.start
            ))),
            None => Ok(()),
        }
    }
}

impl Storage for DeviceStorage {
    fn path(&self) -> &Path {
        &self.locked.path
    }

    fn ownership(&self) -> Option<&Ownership> {
        Some(&self.locked.ownership)
    }

    fn best_medium(&self) -> Medium {
        Medium::Dax
    }

    fn dax_flusher(&self) -> Flusher {
        self.locked.dax_flusher()
    }

    fn persistence(&self) -> Persistence {
        self.locked.sysfs.persistence("char", self.numbers)
    }

    fn bad_blocks(&self) -> io::Result<Vec<Range<u64>>> {
        Ok(self.bad_blocks.clone().unwrap_or_default())
    }

    fn has_unplaced_bad_blocks(&self) -> bool {
        self.bad_blocks.is_none()
    }

    fn is_device(&self) -> bool {
        true
    }

    fn shutdowns(&self) -> Option<Shutdowns> {
        self.locked.sysfs.unsafe_shutdowns("char", self.numbers)
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.device.size)
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()> {
        self.ensure_sound(at, bytes.len())?;
        self.reader.read_at(bytes, at)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.ensure_sound(at, bytes.len())?;
        let writer = self
            .writer
            .as_ref()
            .ok_or(io::ErrorKind::PermissionDenied)?;
        let words = writer
            .words(at, bytes.len() / 8)
            .filter(|_| bytes.len().is_multiple_of(8))
            .ok_or(io::ErrorKind::InvalidInput)?;
        for (bytes, word) in bytes.chunks_exact(8).zip(words) {
            word.store(word_of(bytes), Relaxed);
        }
        let flusher = self.dax_flusher();
        words
            .iter()
            .step_by(LINE_WORDS)
            .chain(words.last())
            .for_each(|word| flusher.flush(word));
        Ok(())
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        if range.end <= self.device.size {
            Ok(())
        } else {
            Err(io::ErrorKind::StorageFull.into())
        }
    }

    fn truncate(&self, _len: u64) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        cpu::fence();
        Ok(())
    }

    fn deep_flush(&self) -> io::Result<()> {
        cpu::fence();
        self.locked.sysfs.deep_flush("char", self.numbers).map(drop)
    }

    fn view(&self, offsets: &[u64], sharing: Sharing) -> Result<View, Refusal> {
        if self.device.align > PAGE_BYTES {
            return Err(Refusal::Unsupported(
                "the DAX device is aligned to more than 4 KiB",
            ));
        }
        View::new(&self.locked.file, offsets, sharing)
    }

    fn map(&self, len: u64, _most: u64, sharing: Sharing) -> io::Result<Mapping> {
        if sharing != Sharing::Private {
            return Mapping::file(
                &self.locked.file,
                self.device.size,
                self.device.align,
                Sharing::Synchronous,
            );
        }
        copy_of(self, len)
    }
}
