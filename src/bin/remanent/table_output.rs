//! The rows that answer a query, as CSV.

use std::fmt::Write;

use remanent::table::{Cell, Column};

use crate::failure::Outcome;
use crate::output::Stdout;

/// Call `finish`, or a failed write goes unnoticed.
pub struct RowPrinter {
    out: Stdout,
    fields: Vec<String>,
}

impl RowPrinter {
    /// Prints the header.
    pub fn new(columns: &[Column]) -> Outcome<Self> {
        let names = columns.iter().map(|column| column.name.clone());
        let mut printer = Self {
            out: Stdout::new(),
            fields: ["row".into()].into_iter().chain(names).collect(),
        };
        printer.print_fields().map(|()| printer)
    }

    pub fn row(&mut self, number: u64, cells: &[Cell]) -> Outcome {
        self.fields.iter_mut().for_each(String::clear);
        let _ = write!(self.fields[0], "{number}");
        for (field, cell) in self.fields[1..].iter_mut().zip(cells) {
            let _ = write!(field, "{cell}");
        }
        self.print_fields()
    }

    fn print_fields(&mut self) -> Outcome {
        let fields: Vec<_> = self.fields.iter().map(String::as_bytes).collect();
        self.out.record(&fields)
    }

    pub fn finish(self) -> Outcome {
        self.out.finish()
    }
}
