//! Rows as aligned columns.
//!
//! Rows are held back a page at a time to be measured, so a column widens if a later page needs it.

use unicode_width::UnicodeWidthStr;

use super::Heading;
use crate::failure::Outcome;
use crate::output::{Stdout, escape};

const PAGE_ROWS: usize = 1000;
const PAGE_BYTES: usize = 1 << 20;
/// A wider value shifts the rest of its own row, and no other.
const MAX_WIDTH: usize = 60;

pub struct AlignedTable {
    /// For each column, its width and whether it is set flush right.
    columns: Vec<(usize, bool)>,
    page: Vec<Vec<String>>,
    page_bytes: usize,
}

impl AlignedTable {
    pub fn new(headings: &[Heading]) -> Self {
        Self {
            columns: headings.iter().map(|it| (0, it.is_numeric)).collect(),
            page: Vec::new(),
            page_bytes: 0,
        }
    }

    pub fn push<'a>(
        &mut self,
        out: &mut Stdout,
        fields: impl Iterator<Item = &'a [u8]>,
    ) -> Outcome {
        let cells: Vec<String> = fields.map(escape).collect();
        for (cell, (width, _)) in cells.iter().zip(&mut self.columns) {
            if (*width..=MAX_WIDTH).contains(&cell.width()) {
                *width = cell.width();
            }
            self.page_bytes += cell.len();
        }
        self.page.push(cells);
        match self.page.len() < PAGE_ROWS && self.page_bytes < PAGE_BYTES {
            true => Ok(()),
            false => self.flush(out),
        }
    }

    pub fn flush(&mut self, out: &mut Stdout) -> Outcome {
        self.page_bytes = 0;
        for cells in self.page.drain(..) {
            // Spaces are owed until something follows them, so that no line ends in padding.
            let (mut line, mut owed) = (String::new(), 0);
            for (cell, &(width, is_right)) in cells.iter().zip(&self.columns) {
                let padding = width.saturating_sub(cell.width());
                owed += if is_right { padding } else { 0 };
                if !cell.is_empty() {
                    line.extend(std::iter::repeat_n(' ', std::mem::take(&mut owed)));
                    line += cell;
                }
                owed += 2 + if is_right { 0 } else { padding };
            }
            line.push('\n');
            out.write(line.as_bytes())?;
        }
        Ok(())
    }
}
