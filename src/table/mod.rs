//! Typed columns, their values, and conditions on them, for an [Elf](crate::elf) or an
//! [adaptive index](crate::adaptive).
//!
//! A [`Column`] has a name and a [`ColumnType`], and a row has a [`Cell`] for each. A
//! [`TextFormat`] reads cells from text. A query is a list of [`Condition`]s that must all hold; a
//! missing value passes none.
//!
//! ```
//! use remanent::Pool;
//! use remanent::table::{Cell, Column, ColumnType, Comparison, Condition, TextFormat};
//!
//! # let dir = tempfile::tempdir()?;
//! let pool = Pool::create(dir.path().join("visits.pool"))?;
//! let mut visits = pool.build_elf("visits", &[Column::new("day", ColumnType::Date)])?;
//! let day_first: TextFormat = "date:dmy".parse()?;
//! for text in ["31/01/2024", "01/02/2024", "NA"] {
//!     visits.push(&[day_first.read(text)?])?;
//! }
//! let visits = visits.finish()?;
//!
//! let since = Condition::new("day", Comparison::AtLeast, Cell::from("2024-02-01"));
//! assert_eq!(visits.count(&[since])?, 1);
//! assert_eq!(visits.count(&["day<2025-01-01".parse()?])?, 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Within a column, values compare as their encoded bytes do. A missing value has no encoding, and
// so lies in no `Interval`.

mod calendar;
mod cell;
mod column;
mod column_type;
mod condition;
mod decimal;
mod evidence;
mod format;
mod inference;
mod moment;
mod number;
mod spelling;
#[cfg(test)]
mod tests;
mod unit;

pub use cell::Cell;
pub use column::Column;
pub use column_type::ColumnType;
pub(crate) use column_type::{Encoded, decode_integer, encode_integer};
pub(crate) use condition::Interval;
pub use condition::{Comparison, Condition};
pub use decimal::Decimal;
pub use format::TextFormat;
/// For the command line alone: not part of the supported interface.
#[doc(hidden)]
pub use inference::Inference;

/// The start of `text`, quoted and escaped for a message.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}
