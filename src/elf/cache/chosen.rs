//! A chosen set of lines, found by their rank in a bitmap.

use std::ops::Range;

use super::Copies;
use crate::elf::line::LineNumber;
use crate::error::Result;
use crate::offset::{LINE_BYTES, Line};

/// Which of 64 lines are chosen, and how many before them are.
#[derive(Clone, Copy, Default)]
struct Group {
    members: u64,
    before: u64,
}

#[derive(Default)]
pub(in crate::elf) struct Chosen {
    groups: Vec<Group>,
    count: u64,
    lines: Copies,
}

fn bytes_for(groups: usize, lines: u64) -> u64 {
    (groups * size_of::<Group>()) as u64 + lines * LINE_BYTES
}

impl Chosen {
    /// Copies the lines that have been taken. The outer error is a lack of memory.
    pub fn fill<E>(
        mut self,
        read: impl FnMut(LineNumber) -> Result<Line, E>,
    ) -> Result<Result<Self, E>> {
        self.groups.shrink_to_fit();
        let mut before = 0;
        for group in &mut self.groups {
            group.before = before;
            before += u64::from(group.members.count_ones());
        }
        let numbers = (0..self.groups.len() as u64 * 64).map(LineNumber);
        let taken = numbers.filter(|&it| self.rank(it).is_some());
        let lines = Copies::of(self.count, taken.map(read))?;
        Ok(lines.map(|lines| Self { lines, ..self }))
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

    /// Takes as many of the lines as the budget allows, and says whether that was all.
    pub fn take(&mut self, lines: Range<LineNumber>, budget: u64) -> bool {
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
