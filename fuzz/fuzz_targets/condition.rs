//! Parses arbitrary text as a `--where` argument. What is accepted must parse to the same clauses once
//! its values are quoted, and a value must print as text that reads back to it in each type.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../src/bin/remanent/csv_input/mod.rs"]
mod csv_input;
#[path = "../../src/bin/remanent/conditions/syntax.rs"]
mod syntax;

use libfuzzer_sys::fuzz_target;
use remanent::table::{Cell, Condition, Inference, TextFormat};
use syntax::{Clause, Sign};

const NAMES: [&[&str]; 4] = [
    &["a"],
    &["a", "b", "A b"],
    &["a", "a>=1", "<5", "b!"],
    &["é", "a and b", "\"c\"", "and"],
];
const FORMATS: [&str; 10] = [
    "integer",
    "integer:comma",
    "decimal",
    "decimal:comma",
    "date",
    "date:ymd",
    "date:myd",
    "time",
    "datetime:mdy",
    "timestamp",
];

fn quoted(clause: &Clause, names: &[&str]) -> String {
    let sign = match clause.sign {
        Sign::Equal => "=",
        Sign::NotEqual => "!=",
        Sign::Less => "<",
        Sign::AtMost => "<=",
        Sign::Greater => ">",
        Sign::AtLeast => ">=",
    };
    let value = clause.value.replace('\'', "''");
    format!("`{}` {sign} '{value}'", names[clause.column])
}

fn read_as_each_type(text: &str) {
    for format in FORMATS.map(|it| it.parse::<TextFormat>().unwrap()) {
        match format.read(text) {
            // At the ends of an exponent's range, the spelling that is printed lies beyond it.
            Ok(Cell::Decimal(number)) if !number.to_f64().is_normal() => {}
            Ok(cell) => {
                let plain = TextFormat::from(format.column_type());
                assert_eq!(plain.read(&cell.to_string()).unwrap(), cell);
            }
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    }
}

/// A format that is inferred must read every value that it was inferred from.
fn infer(clauses: &[Clause]) {
    let mut inference = Inference::default();
    clauses
        .iter()
        .for_each(|it| inference.observe(&it.value, 1));
    let _ = (inference.remark(), inference.warnings());
    if let Ok(format) = inference.format() {
        clauses
            .iter()
            .for_each(|it| drop(format.read(&it.value).unwrap()));
    }
}

fuzz_target!(|input: &[u8]| {
    let Some((&switches, Ok(text))) = input.split_first().map(|(a, b)| (a, str::from_utf8(b)))
    else {
        return;
    };
    let names = NAMES[usize::from(switches) % NAMES.len()];
    let _ = (text.parse::<Condition>(), syntax::literal(text, names));
    let mut clauses = match syntax::parse(text, names) {
        Ok(clauses) => clauses,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    clauses.iter().for_each(|it| read_as_each_type(&it.value));
    infer(&clauses);
    let spelled: Vec<_> = clauses.iter().map(|it| quoted(it, names)).collect();
    clauses.iter_mut().for_each(|it| it.is_quoted = true);
    assert_eq!(syntax::parse(&spelled.join(" AND "), names), Ok(clauses));
});
