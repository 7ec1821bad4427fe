//! `--where` arguments, which name columns and spell values as a CSV file may.

use remanent::{Cell, Column, ColumnType, Comparison, Condition, Decimal, TextFormat};

use crate::csv_input::excerpt;
use crate::output;
use crate::table_input::find_column;

/// The conditions as an index of these columns must be given them. An unknown name is left for
/// the index to refuse.
pub fn for_columns(given: &[Condition], columns: &[Column]) -> Vec<Condition> {
    let mut conditions = given.to_vec();
    for condition in &mut conditions {
        let names = columns.iter().map(|column| column.name.as_str());
        let Some(column) = find_column(names, &condition.column).map(|at| &columns[at]) else {
            continue;
        };
        condition.column.clone_from(&column.name);
        let text = condition.value.to_string();
        let is_text = column.column_type == ColumnType::Text;
        let warning = if let Ok(Cell::Missing) = TextFormat::from(column.column_type).read(&text) {
            condition.value = Cell::Missing;
            "stands for a missing value, which nothing matches"
        } else if is_text && text.starts_with(['=', '<', '>', '\'', '"']) {
            "is taken as the value, with its first character"
        } else if is_text
            && condition.comparison != Comparison::Equal
            && text.parse::<Decimal>().is_ok()
        {
            "is compared as text, in which 10 comes before 9, since its column is text"
        } else {
            continue;
        };
        output::note(format_args!("warning: {} {warning}", excerpt(&text)));
    }
    conditions
}
