//! The deep check of a tree's lines.

use super::shape::TreeShape;
use super::{Damage, DimensionList, LastLine, Match, Reading, TreeReader, Walk};
use crate::elf::line::LineNumber;

impl TreeReader<'_> {
    /// Verifies every checksum, and that the parts of the tree are in order and agree.
    pub fn verify(&mut self, shape: &TreeShape) -> Reading<()> {
        (0..self.layout.end.0).try_for_each(|line| self.line(LineNumber(line)).map(drop))?;
        self.verify_dictionaries(shape)?;
        let mut held = vec![LastLine::default(); shape.levels.len()];
        self.verify_list(DimensionList::root(self.layout), &mut held)?;
        self.verify_rows()?;
        let (mut held, mut last) = ([LastLine::default(); 2], 0);
        for index in 0..shape.rows {
            let row = self.number(&self.layout.positions, index, &mut held[0])?;
            let id = self.id(row as u32, &mut held[1])?.0;
            Damage::unless(last < id && id <= shape.last_id)?;
            last = id;
        }
        Ok(())
    }

    /// Verifies that each column's values are of its type, and ascend.
    pub fn verify_dictionaries(&mut self, shape: &TreeShape) -> Reading<()> {
        let (mut held, mut value, mut last) = ([LastLine::default(); 2], Vec::new(), Vec::new());
        for (level, column) in self.layout.levels.iter().zip(&shape.columns) {
            for code in 0..level.shape.distinct {
                value.clear();
                self.value(level, code, &mut held, &mut value)?;
                let is_value = column.column_type.decode(&value).is_some();
                Damage::unless(is_value && (code == 0 || last < value))?;
                std::mem::swap(&mut last, &mut value);
            }
        }
        Ok(())
    }

    /// The codes of a list must ascend, and its entries must share out its rows.
    fn verify_list(&mut self, list: DimensionList, held: &mut [LastLine]) -> Reading<()> {
        let codes = self.layout.levels[list.depth].shape.codes;
        let (mut least_code, mut next) = (0, list.start);
        for index in 0..list.length {
            let entry = list.entry(self, index, &mut held[list.depth])?;
            Damage::unless((least_code..codes).contains(&entry.code) && entry.below.start == next)?;
            (least_code, next) = (entry.code + 1, next + entry.below.rows);
            if entry.below.depth < held.len() && !entry.below.is_mono() {
                self.verify_list(entry.below, held)?;
            }
        }
        Damage::unless(next - list.start == list.rows)
    }

    /// A walk of the whole tree must meet every row, in order.
    fn verify_rows(&mut self) -> Reading<()> {
        let all: Vec<_> = self
            .layout
            .levels
            .iter()
            .map(|level| 0..level.shape.codes)
            .collect();
        let mut walk = Walk::new(self.layout, &all, true);
        let (mut held, mut last, mut next) = (LastLine::default(), Vec::new(), 0);
        while let Some(hit) = walk.next(self)? {
            let rows = match hit {
                Match::Run(rows) => rows,
                Match::Row(row, id) => {
                    Damage::unless(self.id(row, &mut held)? == id)?;
                    row..row + 1
                }
            };
            Damage::unless(rows.start == next && walk.codes().ge(last.drain(..)))?;
            last.extend(walk.codes());
            next = rows.end;
        }
        Damage::unless(next == self.layout.ids.records)
    }
}
