//! Values in conditions that the user may well have meant otherwise.

use remanent::table::{ColumnType, TextFormat};

use super::syntax::{Clause, Sign};

/// How the value is taken, if that may surprise.
pub fn reading(column_type: ColumnType, clause: &Clause) -> Option<&'static str> {
    let bound = clause.value.as_str();
    let read = |format: &str| format.parse::<TextFormat>().ok()?.read(bound).ok();
    let could_be_thousands = || {
        let readings = read("decimal").zip(read("decimal:comma"));
        readings.is_some_and(|(taken, other)| taken != other) && !bound.contains(',')
    };
    let is_ordering = !matches!(clause.sign, Sign::Equal | Sign::NotEqual);
    Some(match column_type {
        ColumnType::Text if is_ordering && bound.contains(|c: char| c.is_ascii_digit()) => {
            "is compared as text, in which 10 comes before 9, since its column is text"
        }
        // Among decimals three places are usual, but not when the last two are zeroes.
        ColumnType::Integer | ColumnType::Decimal
            if (column_type == ColumnType::Integer || bound.ends_with("00"))
                && could_be_thousands() =>
        {
            "is read with a decimal point; if it stands for thousands, leave the point out"
        }
        ColumnType::DateTime | ColumnType::Timestamp
            if !matches!(clause.sign, Sign::Less | Sign::AtLeast)
                && !bound.contains(':')
                && read("date").is_some() =>
        {
            "stands for its midnight; for a whole day, give >= that day and < the next"
        }
        _ => return None,
    })
}

/// What to say of a value for a text column, should no row have it.
pub fn if_absent(clause: &Clause) -> Option<&'static str> {
    let is_keyword = |word: &str| ["and", "or"].iter().any(|it| it.eq_ignore_ascii_case(word));
    let value = clause.value.as_str();
    if matches!(value, "NA" | "NULL") {
        Some(
            "is in no row; an index made by version 0.1 or with --missing has it as a missing value",
        )
    } else if !clause.is_quoted
        && (value.contains(|c| "<=>,;|&*%()'\"".contains(c))
            || value.split_whitespace().any(is_keyword))
    {
        Some(
            "is taken as one value, which no row has; there are no lists or patterns, and \
             conditions are joined as in \"a=1 and b=2\"",
        )
    } else {
        None
    }
}
