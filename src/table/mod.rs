//! Typed columns, as every index over a table sees them.
//!
//! Within a column, values compare as their encoded bytes do. A missing value has no encoding, and
//! so lies in no [`Interval`].

mod calendar;
mod cell;
mod column;
mod column_type;
mod condition;
mod decimal;
mod format;
mod inference;
mod moment;
mod number;
#[cfg(test)]
mod tests;

pub use cell::Cell;
pub use column::Column;
pub use column_type::ColumnType;
pub(crate) use column_type::{Encoded, decode_integer, encode_integer};
pub(crate) use condition::Interval;
pub use condition::{Comparison, Condition};
pub use decimal::Decimal;
pub use format::TextFormat;
pub use inference::Inference;

/// The start of `text`, quoted and escaped for a message.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}
