//! The rows that answer a query, or their number.

use std::fmt::Write;

use remanent::table::{Cell, Column, ColumnType};

use crate::conditions::Filter;
use crate::failure::Outcome;
use crate::listing::{Heading, Listing, ListingArgs};
use crate::output;

/// Prints those of `rows`, each a number and cells, that `filter` admits.
pub fn print<C: AsRef<[Cell]>>(
    rows: impl Iterator<Item = remanent::Result<(u64, C)>>,
    columns: &[Column],
    filter: &Filter,
    args: &ListingArgs,
) -> Outcome {
    let rows = rows.filter(|row| row.as_ref().map_or(true, |it| filter.admits(it.1.as_ref())));
    let mut rows = rows.take(args.limit());
    if args.count {
        return output::line(rows.try_fold(0_u64, |count, row| row.map(|_| count + 1))?);
    }
    let number = Column::new("row", ColumnType::Integer);
    let headings = [&number].into_iter().chain(columns).map(|column| Heading {
        name: column.name.clone(),
        is_numeric: matches!(
            column.column_type,
            ColumnType::Integer | ColumnType::Decimal
        ),
    });
    let mut listing = Listing::new(args.format, headings.collect(), true)?;
    let mut texts = vec![String::new(); 1 + columns.len()];
    for row in rows {
        let (number, cells) = row?;
        texts.iter_mut().for_each(String::clear);
        let _ = write!(texts[0], "{number}");
        for (text, cell) in texts[1..].iter_mut().zip(cells.as_ref()) {
            let _ = write!(text, "{cell}");
        }
        let is_present = cells.as_ref().iter().map(|cell| *cell != Cell::Missing);
        let fields = texts.iter().zip([true].into_iter().chain(is_present));
        listing.row(&Vec::from_iter(
            fields.map(|(text, is)| is.then_some(text.as_bytes())),
        ))?;
    }
    listing.finish()
}
