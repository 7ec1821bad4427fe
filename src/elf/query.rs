//! The iterators over a query's answer.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use smallvec::SmallVec;

use super::cached::CachedIndex;
use super::row::{self, RowId};
use super::snapshot::{ElfSnapshot, Scan};
use super::tree::{Damage, LastLine, Match, Position, Reading, TreeReader, Walk};
use crate::error::Result;
use crate::table::Cell;

/// The most ids in a slice. They fit in the processor's first cache.
const SLICE_IDS: usize = 4096;
/// The most runs that are found, and prefetched, before their ids are read.
const PREFETCHED_RUNS: usize = 16;

/// The ids of the rows that matched when [`Elf::query`](crate::Elf::query) was called, in no
/// stated order.
///
/// It blocks no writer. After an error it yields nothing more.
///
/// ```
/// # use remanent::table::{Column, ColumnType};
/// # use remanent::Pool;
/// # let directory = tempfile::tempdir()?;
/// # let pool = Pool::create(directory.path().join("app.pool"))?;
/// let elf = pool.build_elf("t", &[Column::new("n", ColumnType::Integer)])?.finish()?;
/// let added = elf.append([[5.into()], [50.into()]])?;
///
/// let (mut answer, mut ids) = (elf.query(&["n>9".parse()?])?, Vec::new());
/// while let Some(slice) = answer.next_slice()? {
///     ids.extend_from_slice(slice);
/// }
/// assert_eq!(ids, [added[1]]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "iterators do nothing unless consumed"]
pub struct RowIds {
    cached: CachedIndex,
    snapshot: ElfSnapshot,
    /// `None` once it has ended.
    source: Option<RowSource>,
    ids: Vec<RowId>,
    taken: usize,
}

struct RowSource {
    walk: Walk,
    /// What is left of the last run.
    run: Range<Position>,
    held: LastLine,
}

impl RowSource {
    /// Appends ids of the tree until there are enough, and says whether more may follow.
    fn fill(
        &mut self,
        snapshot: &ElfSnapshot,
        reader: &mut TreeReader,
        ids: &mut Vec<RowId>,
    ) -> Reading<bool> {
        let mut has_more = true;
        while has_more && ids.len() < SLICE_IDS {
            let mut runs = SmallVec::<[Range<Position>; PREFETCHED_RUNS]>::new();
            let mut room = (SLICE_IDS - ids.len()) as u32;
            while has_more && room != 0 && runs.len() < PREFETCHED_RUNS {
                if self.run.is_empty() {
                    match self.walk.next(reader)? {
                        Some(Match::Run(rows)) => self.run = rows,
                        Some(Match::Row(row, _)) if snapshot.is_deleted(row) => {}
                        Some(Match::Row(_, id)) => {
                            ids.push(id);
                            room -= 1;
                        }
                        None => has_more = false,
                    }
                    continue;
                }
                let (start, end) = (
                    self.run.start,
                    self.run.end.min(self.run.start.saturating_add(room)),
                );
                let deleted = snapshot.deleted_in(start..end).next();
                let live = start..deleted.unwrap_or(end);
                self.run.start = deleted.map_or(end, |row| row + 1);
                if !live.is_empty() {
                    reader.prefetch_ids(&live);
                    room -= live.len() as u32;
                    runs.push(live);
                }
            }
            runs.into_iter()
                .try_for_each(|rows| reader.ids(rows, &mut self.held, ids))?;
        }
        Ok(has_more)
    }
}

impl RowIds {
    pub(super) fn new(cached: CachedIndex, snapshot: ElfSnapshot) -> Result<Self> {
        let walk = cached.read(&snapshot.tree, |reader| snapshot.walk(reader, false))?;
        Ok(Self {
            cached,
            snapshot,
            source: Some(RowSource {
                walk,
                run: 0..0,
                held: LastLine::default(),
            }),
            ids: Vec::new(),
            taken: 0,
        })
    }

    /// The next ids, at least one, or `None` at the end. This is the fastest way to take many.
    pub fn next_slice(&mut self) -> Result<Option<&[RowId]>> {
        if self.taken == self.ids.len() {
            self.refill()?;
        }
        let slice = &self.ids[std::mem::replace(&mut self.taken, self.ids.len())..];
        Ok((!slice.is_empty()).then_some(slice))
    }

    fn refill(&mut self) -> Result<()> {
        let Self {
            cached,
            snapshot,
            ids,
            ..
        } = self;
        ids.clear();
        self.taken = 0;
        let Some(source) = &mut self.source else {
            return Ok(());
        };
        let has_more = cached.read(&snapshot.tree, |reader| source.fill(snapshot, reader, ids));
        match has_more {
            Ok(true) => return Ok(()),
            Ok(false) => ids.extend(snapshot.appended.by_ref().map(|(_, id)| id)),
            Err(_) => ids.clear(),
        }
        self.source = None;
        has_more.map(drop)
    }
}

impl Iterator for RowIds {
    type Item = Result<RowId>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.taken == self.ids.len()
            && let Err(error) = self.refill()
        {
            return Some(Err(error));
        }
        let id = *self.ids.get(self.taken)?;
        self.taken += 1;
        Some(Ok(id))
    }
}

/// The rows that matched when [`Elf::rows`](crate::Elf::rows) was called, each with its id.
///
/// They are sorted by the first column, then the second and so on, with missing values last, and
/// then by id. It blocks no writer. After an error it yields nothing more.
#[must_use = "iterators do nothing unless consumed"]
pub struct Rows {
    cached: CachedIndex,
    snapshot: ElfSnapshot,
    scan: Option<Scan>,
}

impl Rows {
    pub(super) fn new(cached: CachedIndex, snapshot: ElfSnapshot) -> Result<Self> {
        let scan = cached.read(&snapshot.tree, |reader| Scan::new(&snapshot, reader))?;
        Ok(Self {
            cached,
            snapshot,
            scan: Some(scan),
        })
    }
}

impl Iterator for Rows {
    type Item = Result<(RowId, Vec<Cell>)>;

    fn next(&mut self) -> Option<Self::Item> {
        let (scan, tree) = (self.scan.as_mut()?, self.snapshot.tree.clone());
        let row = self.cached.read(&tree, |reader| {
            let Some(id) = scan.advance(&mut self.snapshot, reader)? else {
                return Ok(None);
            };
            let cells = row::unpack(&tree.shape.columns, &mut scan.row());
            Ok(Some((id, cells.ok_or(Damage::Structure)?)))
        });
        if !matches!(row, Ok(Some(_))) {
            self.scan = None;
        }
        row.transpose()
    }
}

impl FusedIterator for RowIds {}

impl FusedIterator for Rows {}

impl fmt::Debug for RowIds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RowIds").finish_non_exhaustive()
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Rows").finish_non_exhaustive()
    }
}
