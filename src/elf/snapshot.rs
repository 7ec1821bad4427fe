//! What a query sees: the index as it was at one instant, and the rows of it that match.

use std::collections::BTreeSet;
use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::index::ElfIndex;
use super::row::{self, Packed, RowId};
use super::tree::shape::TreeLayout;
use super::tree::{Damage, LastLine, Match, Position, Reading, Tree, TreeReader, Walk};
use crate::error::Result;
use crate::table::{Condition, Interval};

pub(super) struct ElfSnapshot {
    pub tree: Arc<Tree>,
    pub generation: u64,
    pub last_id: u32,
    /// `None` if no row of the tree has been deleted.
    deleted: Option<Arc<BTreeSet<Position>>>,
    /// The appended rows that match, in tree order.
    pub appended: Peekable<std::vec::IntoIter<(Packed, RowId)>>,
    /// For each column, what its conditions allow, if it has any.
    intervals: Vec<Option<Interval>>,
}

impl ElfSnapshot {
    pub fn take(index: &ElfIndex, conditions: &[Condition]) -> Result<Self> {
        index.ensure_exists()?;
        let mut intervals = Vec::new();
        intervals.resize_with(index.columns.len(), || None);
        for (nth, condition) in conditions.iter().enumerate() {
            // Conditions often come in the order of the columns.
            let at = match index.columns.get(nth) {
                Some(column) if column.name == condition.column => nth,
                _ => condition.position(&index.columns)?,
            };
            let interval: &mut Interval = intervals[at].get_or_insert_default();
            interval.narrow(&index.columns[at], condition)?;
        }
        let state = index.state.read();
        Ok(Self {
            tree: state.tree.clone(),
            generation: state.generation,
            last_id: state.side.last_id,
            deleted: (!state.deleted.is_empty()).then(|| state.deleted.clone()),
            appended: state.side.matching(&intervals).into_iter().peekable(),
            intervals,
        })
    }

    pub fn walk(&self, reader: &mut TreeReader, finds_codes: bool) -> Reading<Walk> {
        let mut wanted = SmallVec::<[_; 16]>::new();
        for (level, interval) in reader.layout.levels.iter().zip(&self.intervals) {
            wanted.push(match interval {
                Some(interval) => reader.codes(level, interval)?,
                None => 0..level.shape.codes,
            });
        }
        Ok(Walk::new(reader.layout, &wanted, finds_codes))
    }

    /// Those of the rows that have been deleted.
    #[inline]
    pub fn deleted_in(&self, rows: Range<Position>) -> impl Iterator<Item = Position> {
        let deleted = self.deleted.as_ref().map(|it| it.range(rows));
        deleted.into_iter().flatten().copied()
    }

    #[inline]
    pub fn is_deleted(&self, row: Position) -> bool {
        self.deleted.as_ref().is_some_and(|it| it.contains(&row))
    }

    pub fn count(&self, reader: &mut TreeReader) -> Reading<u64> {
        let (mut walk, mut count) = (self.walk(reader, false)?, self.appended.len());
        while let Some(hit) = walk.next(reader)? {
            count += match hit {
                Match::Run(rows) => rows.len() - self.deleted_in(rows).count(),
                Match::Row(row, _) => usize::from(!self.is_deleted(row)),
            };
        }
        Ok(count as u64)
    }
}

/// The matching rows with their values, in tree order, the appended ones among the others.
pub(super) struct Scan {
    walk: Walk,
    /// The rest of a run of equal rows, and their cells.
    run: Range<Position>,
    packed: Vec<u8>,
    /// The tree's next row, if it has been found.
    next: Option<RowId>,
    appended: Option<Packed>,
    held_ids: LastLine,
    held_values: Vec<[LastLine; 2]>,
}

impl Scan {
    pub fn new(snapshot: &ElfSnapshot, reader: &mut TreeReader) -> Reading<Self> {
        Ok(Self::along(snapshot.walk(reader, true)?, reader.layout))
    }

    /// The rows of a tree whose first column has this code or a higher one.
    pub fn from_code(tree: &Tree, code: u32) -> Self {
        let mut wanted =
            Vec::from_iter(tree.layout.levels.iter().map(|level| 0..level.shape.codes));
        wanted[0].start = code;
        Self::along(Walk::new(&tree.layout, &wanted, true), &tree.layout)
    }

    fn along(walk: Walk, layout: &TreeLayout) -> Self {
        Self {
            walk,
            run: 0..0,
            packed: Vec::new(),
            next: None,
            appended: None,
            held_ids: LastLine::default(),
            held_values: vec![Default::default(); layout.levels.len()],
        }
    }

    /// The code of the first column in the tree's last row.
    pub fn first_code(&self) -> u32 {
        self.walk.codes().next().unwrap_or(0)
    }

    /// Visits every row of a snapshot that has no conditions, packed. Fails if one is not found,
    /// since a merge or a backup would make that loss look sound.
    pub fn all(
        index: &ElfIndex,
        mut snapshot: ElfSnapshot,
        mut visit: impl FnMut(RowId, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let tree = snapshot.tree.clone();
        let mut scan = index.read(&tree, |reader| Self::new(&snapshot, reader))?;
        let deleted = snapshot.deleted.as_ref().map_or(0, |it| it.len());
        let expected = tree.shape.rows as usize - deleted + snapshot.appended.len();
        let mut found = 0;
        while let Some(id) = index.read(&tree, |reader| scan.advance(&mut snapshot, reader))? {
            visit(id, scan.row())?;
            found += 1;
        }
        index.accept(&tree, Damage::unless(found == expected))
    }

    /// The row that [`Scan::advance`] last moved to, packed.
    pub fn row(&self) -> &[u8] {
        self.appended.as_ref().map_or(&self.packed, |row| &row.0)
    }

    pub fn advance(
        &mut self,
        snapshot: &mut ElfSnapshot,
        reader: &mut TreeReader,
    ) -> Reading<Option<RowId>> {
        while self.next.is_none() {
            let (row, id) = match self.run.next() {
                Some(row) => (row, reader.id(row, &mut self.held_ids)?),
                None => {
                    let Some(hit) = self.walk.next(reader)? else {
                        break;
                    };
                    self.read_values(reader)?;
                    match hit {
                        Match::Row(row, id) => (row, id),
                        Match::Run(rows) => {
                            self.run = rows;
                            continue;
                        }
                    }
                }
            };
            self.next = (!snapshot.is_deleted(row)).then_some(id);
        }
        let comes_first = |(row, _): &(Packed, _)| {
            self.next.is_none() || row::compare(&row.0, &self.packed).is_lt()
        };
        let id;
        (self.appended, id) = snapshot.appended.next_if(comes_first).unzip();
        Ok(id.or_else(|| self.next.take()))
    }

    fn read_values(&mut self, reader: &mut TreeReader) -> Reading<()> {
        self.packed.clear();
        let levels = reader.layout.levels.iter().zip(&mut self.held_values);
        for ((level, held), code) in levels.zip(self.walk.codes()) {
            match code == level.shape.distinct {
                true => row::pack_cell(&mut self.packed, None),
                false => {
                    row::pack_with(&mut self.packed, |out| reader.value(level, code, held, out))?
                }
            }
        }
        Ok(())
    }
}
