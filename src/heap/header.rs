//! The first page of a pool: a line that never changes, then the sealed roots.

use std::io;
use std::ops::Range;

use crate::checksum::{self, word_of};
use crate::error::{Error, Result};
use crate::memory::Memory;
use crate::memory::journal::{ANCHOR, RESERVED_BYTES, idle_anchor};
use crate::offset::{LINE_BYTES, Line, Offset};
use crate::storage::Storage;

pub(crate) const FORMAT_VERSION: u32 = 1;

const MAGIC: [u8; 8] = *b"REMANENT";
/// Stands in for the magic number until formatting is complete.
const UNFINISHED: [u8; 8] = *b"rm-blank";

// Words of the first line. Every version keeps them where they are.
const VERSION: usize = 1;
/// Features without which the pool cannot be read. None is defined.
const READ_FEATURES: usize = 2;
/// Features without which the pool cannot be written.
const WRITE_FEATURES: usize = 3;
const CHECKSUM: usize = 7;

/// The write feature of a closed pool: the pool may have a [summary](super::summary), which a writer must retire, and
/// logs that the first release does not know. The value is a multiple of the checksum's polynomial, so one
/// store sets it and the checksum stays the same.
const SUMMARIES: u64 = NEWER_LOGS << 1;
/// In its place while the pool is being written: it may have a [mirror](super::mirror) too.
const MIRRORS: u64 = NEWER_LOGS << 2;
/// What an earlier release's crashed pool may have there: just those logs.
const NEWER_LOGS: u64 = 0x1_05ec_76f1;

/// The pool's size in bytes. The file may be longer.
pub(crate) const SIZE: Offset = Offset(64);
/// The first entry of the catalog.
pub(crate) const CATALOG: Offset = Offset(72);
/// The log of a batch that is committed but not yet wholly applied.
pub(crate) const BATCH: Offset = Offset(80);
/// Zero unless the pool is being written; see `DirtyFlag`.
pub(crate) const DIRTY_FLAG: Offset = Offset(88);
pub(super) const ROOTS: [Offset; 4] = [SIZE, CATALOG, BATCH, DIRTY_FLAG];

/// The size that the pool was created with. Format 1's first release left a word of zeroes here.
pub(super) const INITIAL_SIZE: Offset = Offset(96);
/// Leads to the root of the last summary. It is a word of zeroes in a pool without [`SUMMARIES`].
pub(super) const SUMMARY: Offset = Offset(104);
/// Leads to the last mirror. It is a word of zeroes in a pool without [`MIRRORS`].
pub(super) const MIRROR: Offset = Offset(112);
/// Room for a short log in a pool that has no other.
pub(crate) const SPARE_LOG: Range<u64> = 1024..ANCHOR.0;

/// Where blocks begin.
pub(crate) const HEAP: Offset = Offset(RESERVED_BYTES);

/// What a file holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FileContent {
    Pool,
    /// Nothing, or a pool whose creation was cut short.
    Blank,
    Foreign,
}

pub(super) fn content(storage: &dyn Storage) -> io::Result<FileContent> {
    let len = storage.len()?;
    let mut magic = [0; 8];
    storage.read_at(&mut magic[..len.min(8) as usize], 0)?;
    Ok(match magic {
        MAGIC => FileContent::Pool,
        UNFINISHED => FileContent::Blank,
        // The marker's own write can leave its length without its bytes.
        [0, 0, 0, 0, 0, 0, 0, 0] if len == 0 || len == 8 => FileContent::Blank,
        _ => FileContent::Foreign,
    })
}

fn checksum_of(line: &Line) -> u64 {
    checksum::crc32c(checksum::seed(Offset(0)), &line[..CHECKSUM]).into()
}

/// Checks the first line of something that has, or once had, the magic number.
pub(super) fn verify(storage: &dyn Storage, read_only: bool) -> Result<()> {
    let path = storage.path();
    let mut bytes = [0; LINE_BYTES as usize];
    storage
        .read_at(&mut bytes, 0)
        .map_err(Error::io(path, "read the header"))?;
    let line: Line = std::array::from_fn(|index| word_of(&bytes[index * 8..]));
    let needs = if line[CHECKSUM] != checksum_of(&line) {
        return Err(Error::corrupt(path, 0, "the header fails its checksum"));
    } else if line[VERSION] != u64::from(FORMAT_VERSION) {
        format!("format version {}", line[VERSION])
    } else if line[READ_FEATURES] != 0 {
        format!("the features {:#x}", line[READ_FEATURES])
    } else if ![0, NEWER_LOGS, SUMMARIES, MIRRORS].contains(&line[WRITE_FEATURES]) && !read_only {
        format!(
            "the features {:#x} unless it is opened read-only",
            line[WRITE_FEATURES]
        )
    } else {
        return Ok(());
    };
    Err(Error::UnsupportedVersion {
        path: path.into(),
        needs,
    })
}

/// Whether the pool may have a summary.
pub(super) fn is_converted(storage: &dyn Storage) -> bool {
    let mut word = [0; 8];
    storage
        .read_at(&mut word, WRITE_FEATURES as u64 * 8)
        .is_ok()
        && [SUMMARIES, MIRRORS].contains(&word_of(&word))
}

/// Keeps earlier releases from writing the pool, as of the file's next sync.
pub(super) fn convert(memory: &Memory) -> Result<()> {
    memory.overwrite(Offset(WRITE_FEATURES as u64 * 8), &MIRRORS.to_le_bytes())
}

/// Leaves no trace of a mirror in a pool that has been marked as closed, so that releases which know none
/// can write it. This needs no sync.
pub(super) fn forget_mirror(storage: &dyn Storage, copies: Range<u64>) -> io::Result<()> {
    storage.write_at(&vec![0; (copies.end - copies.start) as usize], copies.start)?;
    storage.write_at(&[0; 8], MIRROR.0)?;
    storage.write_at(&SUMMARIES.to_le_bytes(), WRITE_FEATURES as u64 * 8)
}

/// The size that the pool was created with, if that was recorded.
pub(super) fn initial_size(memory: &Memory) -> Result<Option<u64>> {
    let [word] = memory.span(INITIAL_SIZE, 1)?.load();
    (word != 0)
        .then(|| memory.load_sealed(INITIAL_SIZE))
        .transpose()
}

/// Makes an empty pool of `size` bytes. A crash leaves the old content, a blank, or the pool.
pub(super) fn format(storage: &dyn Storage, size: u64) -> io::Result<()> {
    storage.write_at(&UNFINISHED, 0)?;
    storage.sync()?;
    storage.truncate(8)?;
    storage.allocate(0..size)?;

    let mut identity: Line = [0; 8];
    identity[0] = word_of(&MAGIC);
    identity[VERSION] = FORMAT_VERSION.into();
    identity[WRITE_FEATURES] = SUMMARIES;
    identity[CHECKSUM] = checksum_of(&identity);
    let roots = ROOTS.map(|at| checksum::seal(at, if at == SIZE { size } else { 0 }));
    let mut page: Vec<u8> = identity
        .iter()
        .chain(&roots)
        .chain(&[
            checksum::seal(INITIAL_SIZE, size),
            checksum::seal(SUMMARY, 0),
        ])
        .flat_map(|word| word.to_le_bytes())
        .collect();
    page.resize(ANCHOR.0 as usize, 0);
    page.extend(idle_anchor());
    storage.write_at(&page[8..], 8)?;
    storage.sync()?;

    // The commit point: before it the file is a blank, after it an empty pool.
    storage.write_at(&MAGIC, 0)?;
    storage.sync()
}
