//! Notices rows of units and of totals. They may as well be data, so they are kept, with a warning.

use super::error::excerpt;
use super::row::Row;

/// How many rows show whether a column holds numbers.
const SAMPLE_ROWS: u64 = 8;
const TOTALS: [&str; 17] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sub-total",
    "sum",
    "average",
    "summe",
    "gesamt",
    "insgesamt",
    "totale",
    "totaal",
    "Итого",
    "Всего",
    "合计",
    "合計",
    "总计",
];
const PLACEHOLDERS: [&str; 9] = ["na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "?"];

#[derive(Default)]
pub struct OddRows {
    rows: u64,
    first_line: u64,
    /// The first row's words, while there are only numbers below them, and whether there are any.
    units: Vec<(usize, String, bool)>,
    /// The first row that is called a total, and how many are.
    total: Option<(u64, String)>,
    totals: u64,
    /// The line of the latest row, if that would be a total at the end of a table.
    last_total: Option<u64>,
    has_unlabelled: bool,
}

fn is_number(field: &str) -> bool {
    field.contains(|c: char| c.is_ascii_digit()) && !field.contains(char::is_alphabetic)
}

fn is_word(field: &str) -> bool {
    let is_placeholder = PLACEHOLDERS.iter().any(|it| it.eq_ignore_ascii_case(field));
    !field.is_empty() && !is_placeholder && !is_number(field)
}

impl OddRows {
    pub fn observe(&mut self, row: &Row) {
        self.rows += 1;
        if self.rows <= SAMPLE_ROWS {
            self.observe_units(row);
        }
        self.last_total = None;
        if !row.text.as_bytes().first().is_some_and(u8::is_ascii_digit) || row.ends[0] == 0 {
            self.observe_totals(row);
        }
    }

    fn observe_units(&mut self, row: &Row) {
        if self.rows == 1 && !row.fields().any(is_number) {
            self.first_line = row.line;
            let fields = row.fields().map(str::trim).enumerate();
            let words = fields.filter(|(_, field)| is_word(field));
            self.units = words.map(|(at, word)| (at, excerpt(word), false)).collect();
            return;
        }
        self.units.retain_mut(|(column, _, has_numbers)| {
            let field = row.field(*column).trim();
            *has_numbers |= is_number(field);
            !is_word(field)
        });
    }

    fn observe_totals(&mut self, row: &Row) {
        let label = row.fields().find(|it| !it.is_empty()).unwrap_or_default();
        let label = label.trim_ascii().trim_end_matches(':');
        let has_numbers = || row.fields().any(is_number);
        if TOTALS.iter().any(|it| it.eq_ignore_ascii_case(label)) && has_numbers() {
            self.total.get_or_insert_with(|| (row.line, excerpt(label)));
            self.totals += 1;
            return;
        }
        let is_first_unlabelled = row.ends[0] == 0 && !self.has_unlabelled;
        self.has_unlabelled |= is_first_unlabelled;
        let is_total =
            |words: Option<&str>, total| words.is_some_and(|it| it.eq_ignore_ascii_case(total));
        let may_be_total = is_total(label.get(..6), "total ")
            || is_total(label.get(label.len().saturating_sub(6)..), " total")
            || (is_first_unlabelled && self.rows > 2 && !row.fields().any(is_word));
        if may_be_total && has_numbers() {
            self.last_total = Some(row.line);
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unit = self.units.iter().find(|(_, _, has_numbers)| *has_numbers);
        let units = unit.map(|(_, word, _)| (self.first_line, format!("units ({word})")));
        let total = self.total.as_ref().map(|(line, label)| match self.totals {
            1 => (*line, format!("totals ({label})")),
            all => (*line, format!("totals ({label}, the first of {all})")),
        });
        let last = self.last_total.map(|line| (line, "totals".to_owned()));
        [units, total, last]
            .into_iter()
            .flatten()
            .map(|(line, what)| {
                format!(
                    "warning: line {line} looks like a row of {what}, and is read as data; \
                 --skip-line {line} leaves it out"
                )
            })
    }
}
