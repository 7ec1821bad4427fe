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
    /// Rows whose first field is empty.
    unlabelled: u64,
}

fn is_number(field: &str) -> bool {
    field.contains(|c: char| c.is_ascii_digit())
        && (!field.contains(char::is_alphabetic) || field.trim().parse::<f64>().is_ok())
}

fn is_total(field: &str) -> bool {
    let label = field.trim_ascii().trim_end_matches(':');
    // Most labels are numbers or codes, which this settles at once.
    !label.ends_with(|c: char| c.is_ascii_digit())
        && TOTALS.iter().any(|it| it.eq_ignore_ascii_case(label))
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
        self.unlabelled += u64::from(row.ends[0] == 0);
        let label = row.fields().find(|it| !it.is_empty()).unwrap_or_default();
        if is_total(label) && row.fields().any(is_number) {
            self.total.get_or_insert_with(|| (row.line, excerpt(label)));
            self.totals += 1;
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

    /// At the end of a table, less is enough to suggest totals.
    fn ends_with_total(&self, last: &Row) -> bool {
        let has_total = |field: &str| {
            let mut words = field.split_whitespace();
            let ends = [words.next(), words.next_back()].into_iter();
            is_total(field) || ends.flatten().any(|it| it.eq_ignore_ascii_case("total"))
        };
        let is_only_unlabelled = self.rows > 2 && self.unlabelled == 1 && last.field(0).is_empty();
        last.fields().any(is_number)
            && (last.fields().any(has_total) || is_only_unlabelled && !last.fields().any(is_word))
    }

    /// `last` is the latest row that was observed.
    pub fn warnings(&self, last: &Row) -> impl Iterator<Item = String> + use<> {
        let unit = self.units.iter().find(|(_, _, has_numbers)| *has_numbers);
        let units = unit.map(|(_, word, _)| (self.first_line, format!("units ({word})")));
        let total = self.total.as_ref().map(|(line, label)| match self.totals {
            1 => (*line, format!("totals ({label})")),
            all => (*line, format!("totals ({label}, the first of {all})")),
        });
        let is_unnoticed = self.rows > 1 && total.is_none() && self.ends_with_total(last);
        let last = is_unnoticed.then(|| (last.line, "totals".to_owned()));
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
