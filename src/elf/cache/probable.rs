//! The lines that a search for a random row is likeliest to read.
//!
//! A list is passed by as many searches as it has rows below it. Lists are taken in rounds, each
//! with half the least number of rows of the last, until the budget is spent.

use std::ops::Range;

use super::Copies;
use crate::elf::tree::line::LineNumber;
use crate::elf::tree::{Damage, Held, List, Reader, Reading};
use crate::error::Result;
use crate::medium::{LINE_BYTES, Line};

/// Which of 64 lines are chosen, and how many before them are.
#[derive(Clone, Copy, Default)]
struct Group {
    members: u64,
    before: u64,
}

#[derive(Default)]
pub(super) struct Chosen {
    groups: Vec<Group>,
    count: u64,
    lines: Copies,
}

fn bytes_for(groups: usize, lines: u64) -> u64 {
    (groups * size_of::<Group>()) as u64 + lines * LINE_BYTES
}

impl Chosen {
    pub fn fill(reader: &mut Reader, budget: u64) -> Result<Reading<Self>> {
        let mut chosen = Self::default();
        if let Err(damage) = chosen.choose(reader, budget) {
            return Ok(Err(damage));
        }
        chosen.groups.shrink_to_fit();
        let mut before = 0;
        for group in &mut chosen.groups {
            group.before = before;
            before += u64::from(group.members.count_ones());
        }
        let numbers = (0..chosen.groups.len() as u64 * 64).map(LineNumber);
        let lines = Copies::of(
            reader,
            chosen.count,
            numbers.filter(|&it| chosen.rank(it).is_some()),
        )?;
        Ok(lines.map(|lines| Self { lines, ..chosen }))
    }

    pub fn bytes(&self) -> u64 {
        bytes_for(self.groups.len(), self.count)
    }

    #[inline]
    fn rank(&self, number: LineNumber) -> Option<u64> {
        let (group, bit) = (
            self.groups.get((number.0 / 64) as usize)?,
            1 << (number.0 % 64),
        );
        (group.members & bit != 0)
            .then(|| group.before + u64::from((group.members & (bit - 1)).count_ones()))
    }

    #[inline]
    pub fn get(&self, number: LineNumber) -> Option<Line> {
        self.lines.get(self.rank(number)?)
    }

    fn choose(&mut self, reader: &mut Reader, budget: u64) -> Reading<()> {
        let (layout, root) = (reader.layout, List::root(reader.layout));
        let mut held = vec![Held::default(); layout.levels.len()];
        let mut least_rows = root.rows;
        while least_rows != 0 {
            for level in &layout.levels {
                // A search reads a few lines of each dictionary, whatever its size.
                let lines = level.value_ends.first..level.entries.first;
                let is_likely = lines.end.0 - lines.start.0 <= (root.rows / least_rows).into();
                if is_likely && !self.take(lines, budget) {
                    return Ok(());
                }
            }
            if !self.take_lists(reader, root, least_rows, &mut held, budget)? {
                return Ok(());
            }
            least_rows /= 2;
        }
        self.take(LineNumber(0)..layout.ids.end(), budget);
        Ok(())
    }

    /// Takes a list and those below it that have `least_rows`. False once the budget is spent.
    fn take_lists(
        &mut self,
        reader: &mut Reader,
        list: List,
        least_rows: u32,
        held: &mut [Held],
        budget: u64,
    ) -> Reading<bool> {
        let entries = &reader.layout.levels[list.depth].entries;
        let end = list.first.saturating_add(list.length);
        // Were a list longer than its rows, a forged tree could have every line gone over for each.
        Damage::unless(list.first < end && end <= entries.records && list.length <= list.rows)?;
        if !self.take(
            entries.locate(list.first).0..entries.locate(end - 1).0 + 1,
            budget,
        ) {
            return Ok(false);
        }
        let [held, deeper @ ..] = held else {
            return Ok(true);
        };
        let mut passed = list.start;
        for index in (0..list.length).take(if deeper.is_empty() { 0 } else { usize::MAX }) {
            let below = list.entry(reader, index, held)?.below;
            Damage::unless(below.start == passed)?;
            passed += below.rows;
            let is_likely = !below.is_mono() && below.rows >= least_rows;
            if is_likely && !self.take_lists(reader, below, least_rows, deeper, budget)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Takes as many of the lines as the budget allows, and says whether that was all.
    fn take(&mut self, lines: Range<LineNumber>, budget: u64) -> bool {
        for line in lines.start.0..lines.end.0 {
            if self.rank(LineNumber(line)).is_none() {
                let groups = self.groups.len().max((line / 64) as usize + 1);
                if bytes_for(groups, self.count + 1) > budget {
                    return false;
                }
                self.groups.resize(groups, Group::default());
                self.groups[(line / 64) as usize].members |= 1 << (line % 64);
                self.count += 1;
            }
        }
        true
    }
}
