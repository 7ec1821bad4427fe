//! `--where` arguments, which name columns and spell values as a CSV file may.

use remanent::table::{Cell, Column, ColumnType, Comparison, Condition, TextFormat};

use crate::csv_input::excerpt;
use crate::output;
use crate::table_input::find_column;

const SIGNS: [char; 3] = ['<', '=', '>'];

/// Reads an argument, in which the column's name may start with a sign, as `<5 years` does.
pub fn parse(text: &str) -> remanent::Result<Condition> {
    let (signs, rest) = text.split_at(text.len() - text.trim_start_matches(SIGNS).len());
    let mut condition = split(rest).map_or_else(|| text.parse(), Ok)?;
    condition.column.insert_str(0, signs);
    Ok(condition)
}

/// Splits at the first comparison. Unlike the library, it lets a sign begin the value, as in
/// `note==1+1`, and leaves it to [`surprise`] to warn of that.
fn split(text: &str) -> Option<Condition> {
    let (name, rest) = text.split_at(text.find(SIGNS)?);
    let (sign, value) = rest.split_at(match rest.as_bytes() {
        [b'<', b'>', ..] => return None,
        [b'<' | b'>', b'=', ..] => 2,
        _ => 1,
    });
    format!("{name}{sign} {value}").parse().ok()
}

/// The conditions as an index of these columns must be given them. An unknown name is left for
/// the index to refuse.
pub fn for_columns(given: &[Condition], columns: &[Column]) -> Vec<Condition> {
    let mut conditions = given.to_vec();
    for condition in &mut conditions {
        let Some(column) = resolve_column(condition, columns) else {
            continue;
        };
        let text = condition.value.to_string();
        let warning = if let Ok(Cell::Missing) = TextFormat::from(column.column_type).read(&text) {
            condition.value = Cell::Missing;
            Some("stands for a missing value, which nothing matches")
        } else {
            surprise(column.column_type, condition.comparison, &text)
        };
        if let Some(warning) = warning {
            output::note(format_args!("warning: {} {warning}", excerpt(&text)));
        }
    }
    conditions
}

/// Gives a condition the exact name of its column. Names such as `PM<2.5` have signs of their own,
/// so the longest that fits is meant.
fn resolve_column<'a>(condition: &mut Condition, columns: &'a [Column]) -> Option<&'a Column> {
    let text = condition.to_string();
    let (column, resolved) = text.rmatch_indices(SIGNS).find_map(|(at, _)| {
        let (name, rest) = text.split_at(at);
        let names = columns.iter().map(|column| column.name.as_str());
        let column = &columns[find_column(names, name.trim())?];
        match at == condition.column.len() {
            true => Some((column, condition.clone())),
            false => Some((column, split(&format!("_{rest}"))?)),
        }
    })?;
    *condition = resolved;
    condition.column.clone_from(&column.name);
    Some(column)
}

/// How a bound is taken, if the user may well have meant something else.
fn surprise(column_type: ColumnType, comparison: Comparison, bound: &str) -> Option<&'static str> {
    let read = |format: &str| format.parse::<TextFormat>().ok()?.read(bound).ok();
    let could_be_thousands = || {
        let readings = read("decimal").zip(read("decimal:comma"));
        readings.is_some_and(|(taken, other)| taken != other)
    };
    let has_digit = bound.contains(|c: char| c.is_ascii_digit());
    Some(match column_type {
        ColumnType::Text if bound.starts_with(['=', '<', '>', '\'', '"']) => {
            "is taken as the value, with its first character"
        }
        ColumnType::Text if comparison != Comparison::Equal && has_digit => {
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
            if !matches!(comparison, Comparison::Less | Comparison::AtLeast)
                && !bound.contains(':')
                && read("date").is_some() =>
        {
            "stands for its midnight; for a whole day, give >= that day and < the next"
        }
        _ => return None,
    })
}
