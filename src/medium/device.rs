//! The storage of a DAX character device, which can be mapped but not read, written or synced.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cpu::{self, Flusher};
use remanent_sys::sysfs::DaxDevice;
use remanent_sys::view::{PAGE_BYTES, Refusal, View};
use remanent_sys::{Mapping, Reader, Sharing};

use super::checksum::word_of;
use super::file::LockedFile;
use super::storage::copy_of;
use super::{LINE_WORDS, Medium, Shutdowns, Storage};

pub(super) struct DeviceStorage {
    /// These stand in for the system calls, and are unmapped before the lock is released.
    reader: Reader,
    writer: Option<Mapping>,
    locked: LockedFile,
    device: DaxDevice,
    numbers: (u32, u32),
}

impl DeviceStorage {
    pub fn new(
        locked: LockedFile,
        device: DaxDevice,
        numbers: (u32, u32),
        writable: bool,
    ) -> io::Result<Self> {
        if Flusher::detect().is_none() {
            return Err(io::Error::other(
                "device DAX is not supported on this architecture",
            ));
        }
        let reader = Reader::new(&locked.file, device.size, device.align)?;
        let map = || {
            Mapping::file(
                &locked.file,
                device.size,
                device.align,
                Sharing::Synchronous,
            )
        };
        let writer = writable.then(map).transpose()?;
        writer
            .as_ref()
            .map_or(Ok(()), |writer| writer.expose(device.size))?;
        Ok(Self {
            reader,
            writer,
            locked,
            device,
            numbers,
        })
    }
}

impl Storage for DeviceStorage {
    fn path(&self) -> &Path {
        &self.locked.path
    }

    fn best_medium(&self) -> Medium {
        Medium::Dax
    }

    fn dax_flusher(&self) -> Flusher {
        self.locked.dax_flusher()
    }

    fn is_volatile(&self) -> bool {
        !self.device.persistent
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
        self.reader.read_at(bytes, at)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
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

    fn view(&self, offsets: &[u64], sharing: Sharing) -> Result<View, Refusal> {
        if self.device.align > PAGE_BYTES {
            return Err(Refusal::Unsupported(
                "the DAX device is aligned to more than 4 KiB",
            ));
        }
        View::new(&self.locked.file, offsets, sharing)
    }

    fn map(&self, _capacity: u64, len: u64, sharing: Sharing) -> io::Result<Mapping> {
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
