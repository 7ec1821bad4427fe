//! A mapped pool: load, store, flush and fence over DAX, files, emulated and simulated memory.
//!
//! Everything above writes through [`Memory`], and so is metered, delayed, journalled and
//! crash-tested without knowing of it.
//!
//! The plain path, DAX or emulation without delay or meter, costs one predictable branch for each
//! access. Everything else hangs off that branch.

mod hooks;
pub(crate) mod journal;
mod paging;
mod settings;
mod span;

pub(crate) use journal::Lsn;
pub(crate) use settings::Settings;
pub(crate) use span::Span;

use std::io;
use std::ops::Range;
use std::panic::Location;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use remanent_sys::cpu::{self, Flusher};
use remanent_sys::view::{Refusal, View};
use remanent_sys::{Mapping, Sharing, clock_tick};

use crate::checksum;
use crate::error::{Error, Result};
use crate::limits::MAX_POOL_BYTES;
use crate::loss::Flaw;
use crate::medium::{Durability, Latency, Medium, durability};
use crate::meter::{Booking, CacheModel, Counters, IndexEvent, Meter, Purpose, Wear};
use crate::offset::{LINE_BYTES, Offset};
use crate::storage::Storage;
use crate::sync::interleave;
use journal::Journal;
use paging::Paging;
use settings::flusher_for;

/// The cause of damage that the device itself has reported.
pub(crate) const BAD_BLOCK: &str = "live data lies in a bad block of the device";

pub(crate) struct Memory {
    mapping: Arc<Mapping>,
    sharing: Sharing,
    /// Whether every store reaches the file, or none is made.
    mirrors_file: bool,
    flusher: Flusher,
    /// Whether stores and fences are metered, observed or shown to the cache model.
    watched: bool,
    /// Whether flushes are that, or delayed or journalled.
    flushes_hooked: bool,
    /// Whether reads are metered or delayed.
    reads_watched: bool,
    /// Whether that takes more than a delay for each line.
    reads_counted: bool,
    /// Whether [`Memory::needs_maintenance`] can ever be true.
    may_need_maintenance: bool,
    /// Where overwriting can need space: the clock's tick in which there last was some.
    room_seen: Option<AtomicU64>,
    latency: Latency,
    settings: Settings,
    counters: Option<Counters>,
    cache: Option<CacheModel>,
    paging: Paging,
    journal: Option<Arc<Journal>>,
    /// Last, so that the lock outlives the mapping.
    storage: Arc<dyn Storage>,
}

impl Memory {
    /// Maps a pool of `size` bytes whose file never grows past `max_file_bytes`.
    /// A read-only pool is mapped privately, so that recovery can write to it.
    pub fn map(
        storage: Arc<dyn Storage>,
        settings: Settings,
        size: u64,
        max_file_bytes: u64,
    ) -> Result<Self> {
        let medium = settings.medium_on(&*storage)?;
        let sharing = match medium {
            _ if settings.read_only => Sharing::Private,
            Medium::Dax => Sharing::Synchronous,
            Medium::Emulated(_) => Sharing::Shared,
            Medium::File | Medium::Auto => Sharing::Private,
        };
        let flusher = if settings.read_only {
            Flusher::NONE
        } else {
            flusher_for(medium, &*storage)
        };
        let most = if settings.read_only {
            size
        } else {
            max_file_bytes.min(MAX_POOL_BYTES)
        };
        let mapped = storage.map(size, most, sharing).and_then(|mapping| {
            mapping.expose(size)?;
            Ok(mapping.with_holes(storage.bad_blocks()?))
        });
        let mapping = Arc::new(mapped.map_err(Error::io(storage.path(), "map the pool"))?);
        let budget = settings
            .memory_budget
            .unwrap_or_else(|| storage.default_memory_budget());
        // Without it a first read is only slower.
        let _ = mapping.set_read_ahead(false);
        let journalled = medium == Medium::File && !settings.read_only;
        let latency = if let Medium::Emulated(latency) = medium {
            latency
        } else {
            Latency::NONE
        };
        // The model serves the meter and the read delay, and nothing else.
        let cache = (settings.meter || latency.read_ns != 0)
            .then(|| CacheModel::new(settings.cache_bytes))
            .flatten();
        let reads_counted = settings.meter || cache.is_some();
        let watched = reads_counted || storage.observer().is_some();
        let copies_on_write = storage.may_copy_on_write() && !settings.read_only;
        Ok(Self {
            may_need_maintenance: journalled || copies_on_write,
            room_seen: copies_on_write.then(AtomicU64::default),
            sharing,
            mirrors_file: sharing != Sharing::Private,
            flusher,
            watched,
            flushes_hooked: watched || journalled || latency.write_ns != 0,
            reads_watched: settings.meter || latency.read_ns != 0,
            reads_counted,
            cache,
            latency,
            settings: Settings {
                medium,
                memory_budget: Some(budget),
                ..settings
            },
            paging: Paging::new(if sharing == Sharing::Shared { size } else { 0 }),
            counters: settings.meter.then(Counters::default),
            journal: journalled.then(|| {
                Arc::new(Journal::new(
                    storage.clone(),
                    mapping.clone(),
                    max_file_bytes,
                    budget,
                ))
            }),
            mapping,
            storage,
        })
    }

    pub fn path(&self) -> &Path {
        self.storage.path()
    }

    pub fn storage(&self) -> &dyn Storage {
        &*self.storage
    }

    /// The settings in force, with the medium that was obtained.
    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn durability(&self) -> Durability {
        match self.durability_caveat() {
            _ if self.settings.medium == Medium::File && self.settings.deferred => {
                Durability::Deferred
            }
            Some(_) => Durability::ProcessCrash,
            None => Durability::PowerLoss,
        }
    }

    /// Why writes that are durable on this medium may not survive power loss.
    pub fn durability_caveat(&self) -> Option<&'static str> {
        durability::caveat(self.settings.medium, self.storage.persistence())
    }

    /// Whether [`Memory::deep_flush`] makes acknowledged writes any safer.
    pub fn is_short_of_durable(&self) -> bool {
        self.durability_caveat().is_some()
    }

    /// Takes every flushed line as far as the device can. A journal has its own way.
    #[track_caller]
    pub fn deep_flush(&self) -> io::Result<()> {
        match self.settings.medium {
            _ if self.sharing == Sharing::Private => Ok(()),
            Medium::Emulated(_) if !self.storage.is_device() => self.storage.sync(),
            _ => self.storage.deep_flush(),
        }
    }

    /// Whether a write must wait for [`Journal::maintain`], or may find no space.
    #[inline(always)]
    pub fn needs_maintenance(&self) -> bool {
        self.may_need_maintenance
            && (self
                .journal
                .as_deref()
                .is_some_and(Journal::needs_maintenance)
                || self.room_seen.is_some() && !self.has_room_to_overwrite())
    }

    /// False on a full file system that needs space even to overwrite. Writes that wait for a sync
    /// ask it each time, and the others once in a tick of the clock.
    #[inline(never)]
    pub fn has_room_to_overwrite(&self) -> bool {
        let Some(seen) = &self.room_seen else {
            return true;
        };
        let (tick, syncs) = (
            clock_tick(),
            self.journal.is_some() && !self.settings.deferred,
        );
        if seen.load(Relaxed) == tick && !syncs {
            return true;
        }
        let has_room = self.storage.has_room_to_overwrite();
        seen.store(if has_room { tick } else { 0 }, Relaxed);
        has_room
    }

    /// The pages that lie on bad blocks, in order. No span covers any of them.
    pub fn bad_blocks(&self) -> &[Range<u64>] {
        self.mapping.holes()
    }

    /// How the medium is flushed, whether or not this open may write.
    pub fn flush_name(&self) -> &'static str {
        match self.settings.medium {
            Medium::File => "journal",
            medium => flusher_for(medium, &*self.storage).name(),
        }
    }

    pub fn meter(&self) -> Meter {
        let syncs = self.journal.as_deref().map_or(0, Journal::syncs);
        self.counters
            .as_ref()
            .map(|counters| counters.read(syncs))
            .unwrap_or_default()
    }

    pub fn wear(&self) -> Wear {
        self.counters
            .as_ref()
            .map(|counters| counters.wear.summary())
            .unwrap_or_default()
    }

    pub fn reset_wear(&self) {
        self.counters
            .as_ref()
            .inspect(|counters| counters.wear.reset());
    }

    /// The pool's size in bytes.
    pub fn size(&self) -> u64 {
        self.mapping.exposed()
    }

    #[cold]
    pub fn corrupt(&self, at: Offset, cause: &'static str) -> Error {
        Error::corrupt(self.path(), at.0, cause)
    }

    #[cold]
    pub fn flawed(&self, flaw: Flaw) -> Error {
        Error::corrupt(self.path(), flaw.offset, flaw.cause)
    }

    /// The `count` words at `at`, which may have been read from a damaged pool.
    #[inline]
    pub fn span(&self, at: Offset, count: usize) -> Result<Span<'_>> {
        match self.mapping.words(at.0, count) {
            Some(words) => Ok(Span {
                memory: self,
                at,
                words,
            }),
            None => Err(self.out_of_reach(at, count)),
        }
    }

    #[cold]
    fn out_of_reach(&self, at: Offset, count: usize) -> Error {
        let end = at + (count as u64).saturating_mul(8);
        let mut bad = self.bad_blocks().iter();
        match bad.find(|bad| bad.start < end.0 && at.0 < bad.end && end.0 <= self.size()) {
            Some(bad) => self.corrupt(Offset(bad.start.max(at.0)), BAD_BLOCK),
            None => self.corrupt(at, "an offset points outside the pool"),
        }
    }

    /// For the short paths: `None` wherever [`Memory::span`] fails, and behind a bad block.
    #[inline(always)]
    pub fn try_span(&self, at: Offset, count: usize) -> Option<Span<'_>> {
        Some(Span {
            memory: self,
            at,
            words: self.mapping.words_before_holes(at.0, count)?,
        })
    }

    /// Block `number` of `WORDS` words, like [`Memory::try_span`], if reading it needs no [`Span::touch`].
    #[inline(always)]
    pub fn unwatched_block<const WORDS: usize>(&self, number: u32) -> Option<Span<'_>> {
        let words = self.mapping.solid::<WORDS>().get(number as usize)?;
        (!self.reads_watched).then_some(Span {
            memory: self,
            at: Offset(u64::from(number) * 8 * WORDS as u64),
            words,
        })
    }

    /// Declares that a read-only pool needs no recovery, so that nothing will be stored to it.
    pub fn stay_unchanged(&mut self) {
        self.mirrors_file = true;
    }

    pub fn may_have_views(&self) -> Result<(), Refusal> {
        let why_not = "the pool is mapped privately, so a second mapping would not see its writes";
        self.mirrors_file
            .then_some(())
            .ok_or(Refusal::Unsupported(why_not))
    }

    /// Maps the 4 KiB pages at these offsets a second time, side by side.
    pub fn view(&self, pages: &[Offset]) -> Result<View, Refusal> {
        self.may_have_views()?;
        self.storage.view(
            &pages.iter().map(|page| page.0).collect::<Vec<_>>(),
            self.sharing,
        )
    }

    /// Page `index` of one of this pool's views, which shows the page at `at`.
    #[inline]
    pub fn span_in<'a>(&'a self, view: &'a View, index: usize, at: Offset) -> Option<Span<'a>> {
        Some(Span {
            memory: self,
            at,
            words: view.page(index)?,
        })
    }

    /// Tells the meter of an index's own work.
    #[inline]
    pub fn count(&self, event: IndexEvent) {
        self.counters
            .as_ref()
            .inspect(|counters| counters.event(event));
    }

    /// Books this thread's writes to `purpose` for as long as the result lives.
    #[inline]
    pub fn writing(&self, purpose: Purpose) -> Booking {
        Booking::start(purpose, self.counters.is_some())
    }

    /// Starts to load lines that are many, or not needed at once.
    #[inline]
    pub fn prefetch_far(&self, at: Offset, lines: u64) {
        (0..lines).for_each(|line| {
            self.mapping
                .prefetch_far(at.0.wrapping_add(line * LINE_BYTES))
        });
    }

    #[inline]
    pub fn prefetch(&self, at: Offset, lines: u64) {
        (0..lines).for_each(|line| self.mapping.prefetch(at.0.wrapping_add(line * LINE_BYTES)));
    }

    /// Announces a store to the page of `at`. If that has been given back, one fault then copies it, where a
    /// load before the store would make it two, and the second would interrupt the other processors.
    /// The copy is counted only once it is flushed, so the store must be all but sure.
    #[inline(always)]
    pub fn expect_store(&self, at: Offset) {
        if self.journal.is_some() && Some(self.size()) > self.settings.memory_budget {
            let word = self.mapping.words(at.0, 1).and_then(<[_]>::first);
            word.map(|word| word.compare_exchange(u64::MAX, u64::MAX, Relaxed, Relaxed));
        }
    }

    /// Waits until this thread's earlier flushes are durable, or, on a journalled medium, are sure
    /// to become so before any later ones.
    #[inline]
    #[track_caller]
    pub fn fence(&self) {
        interleave();
        if self.watched {
            self.watch_fence(Location::caller());
        }
        cpu::fence();
    }

    /// The value of the sealed word at `at`.
    pub fn load_sealed(&self, at: Offset) -> Result<u64> {
        let [word] = self.span(at, 1)?.load();
        checksum::unseal(at, word).ok_or_else(|| self.corrupt(at, "a link fails its checksum"))
    }

    /// Replaces the sealed word at `at`, atomically and durably.
    #[track_caller]
    pub fn commit_sealed(&self, at: Offset, value: u64) -> Result<()> {
        let span = self.span(at, 1)?;
        span.store(0, checksum::seal(at, value));
        span.persist();
        Ok(())
    }

    /// Stands for every flush so far. What they wrote must be neither acknowledged nor shown to a
    /// reader before [`Memory::wait_durable`] has accepted the LSN.
    #[inline]
    pub fn lsn(&self) -> Lsn {
        match &self.journal {
            Some(journal) if !self.settings.deferred => journal.lsn(),
            _ => Lsn::DURABLE,
        }
    }

    /// Waits until the flushes behind an LSN are durable. Call it with no lock held that other
    /// writers need, so that they can share the sync.
    #[inline]
    pub fn wait_durable(&self, lsn: Lsn) -> Result<()> {
        match &self.journal {
            Some(journal) if lsn != Lsn::DURABLE => journal.wait_durable(lsn),
            _ => Ok(()),
        }
    }

    /// Whether [`Memory::wait_durable`] would return at once, and succeed.
    #[inline(always)]
    pub fn is_durable(&self, lsn: Lsn) -> bool {
        lsn == Lsn::DURABLE
            || self
                .journal
                .as_ref()
                .is_none_or(|journal| journal.is_durable(lsn))
    }

    /// The journal, on a writable `File` medium.
    #[inline]
    pub fn journal(&self) -> Option<&Arc<Journal>> {
        self.journal.as_ref()
    }

    /// Makes the file durably `size` bytes long, and the new part usable.
    pub fn grow(&self, size: u64) -> io::Result<()> {
        let added = self.size()..size;
        self.mapping.extend(size)?;
        if let Some(journal) = &self.journal {
            journal.grow(size)?;
        } else {
            if self.settings.medium != Medium::Dax {
                self.storage.use_huge_pages(&self.mapping, added.clone());
            }
            // A refused allocation may keep what it got, which others could use.
            self.storage
                .allocate(added.clone())
                .inspect_err(|_| drop(self.storage.truncate(added.start)))?;
            // Not to be taken for a full disk and tried again: a lost write is reported only once.
            self.storage.sync().map_err(io::Error::other)?;
        }
        self.mapping.expose(size)?;
        self.set_read_ahead(true);
        Ok(())
    }

    /// Stores words, and writes them to the file too unless that is read-only. They bypass the journal,
    /// and are durable after the file's next sync.
    pub fn overwrite(&self, at: Offset, bytes: &[u8]) -> Result<()> {
        // A private page may be written back whole.
        if let Ok(span) = self.span(at, bytes.len() / 8) {
            span.store_bytes(0, bytes);
        }
        match self.settings.read_only {
            true => Ok(()),
            false => (self.storage.write_at(bytes, at.0))
                .map_err(Error::io(self.path(), "write the pool")),
        }
    }
}
