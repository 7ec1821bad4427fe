//! `--where` arguments, which name columns and spell values as a CSV file may.

mod doubts;
mod syntax;

use remanent::table::{Cell, Column, ColumnType, Comparison, Condition, TextFormat};

use crate::csv_input::{excerpt, listed, suggestion};
use crate::failure::{Failure, Outcome};
use crate::output;
use syntax::{Clause, Sign, SyntaxError};

/// Says whether any row of the index passes a condition.
pub type Probe<'a> = &'a dyn Fn(Condition) -> remanent::Result<bool>;

/// What a row has to pass.
#[derive(Default)]
pub struct Filter {
    /// Those that the index tests.
    pub conditions: Vec<Condition>,
    /// For each `!=`, the column and the value. An index has no use for them, as they bound no range.
    excluded: Vec<(usize, Cell)>,
}

impl Filter {
    /// Reads the arguments, and warns of what may be meant otherwise.
    pub fn parse(arguments: &[String], columns: &[Column], probe: Probe) -> Outcome<Self> {
        let index = IndexedColumns { columns, probe };
        let (mut filter, mut warnings) = (Self::default(), Vec::new());
        for argument in arguments {
            for clause in index.clauses(argument, &mut warnings)? {
                let column = &columns[clause.column];
                let (bound, warning) = index.bound(&clause)?;
                warnings.extend(warning.map(|it| format!("{} {it}", excerpt(&clause.value))));
                match comparison(clause.sign) {
                    Some(it) => (filter.conditions).push(Condition::new(&column.name, it, bound)),
                    None => filter.excluded.push((clause.column, bound)),
                }
            }
        }
        for warning in warnings {
            output::note(format_args!("warning: {warning}"));
        }
        Ok(filter)
    }

    /// Whether `conditions` are all that there is to test.
    pub fn is_left_to_index(&self) -> bool {
        self.excluded.is_empty()
    }

    /// Whether a row that passes `conditions` passes the rest too. A missing value passes nothing.
    pub fn admits(&self, cells: &[Cell]) -> bool {
        let differs = |(at, value): &(usize, Cell)| ![value, &Cell::Missing].contains(&&cells[*at]);
        self.excluded.iter().all(differs)
    }
}

fn comparison(sign: Sign) -> Option<Comparison> {
    match sign {
        Sign::Equal => Some(Comparison::Equal),
        Sign::NotEqual => None,
        Sign::Less => Some(Comparison::Less),
        Sign::AtMost => Some(Comparison::AtMost),
        Sign::Greater => Some(Comparison::Greater),
        Sign::AtLeast => Some(Comparison::AtLeast),
    }
}

struct IndexedColumns<'a> {
    columns: &'a [Column],
    probe: Probe<'a>,
}

impl IndexedColumns<'_> {
    /// Text such as `=1+1` or `'t Zandt` looks like grammar. It is a value if some row has it, and
    /// the grammar does not give another that some row has.
    fn clauses(&self, argument: &str, warnings: &mut Vec<String>) -> Outcome<Vec<Clause>> {
        let names: Vec<&str> = self.columns.iter().map(|it| it.name.as_str()).collect();
        let parsed = syntax::parse(argument, &names);
        let only = parsed
            .as_deref()
            .ok()
            .and_then(|it| it.first().filter(|_| it.len() == 1));
        if let Some((column, value)) = syntax::literal(argument, &names)
            && only.is_none_or(|only| only.value != value)
            && self.has_text(column, value)?
        {
            let whole = excerpt(value);
            match only {
                Some(only) if self.has_text(column, &only.value)? => warnings.push(format!(
                    "{whole} is read as {}; put it in quotes to find it as it stands",
                    excerpt(&only.value)
                )),
                _ => {
                    warnings.push(format!("{whole} is taken as it stands, since a row has it"));
                    return Ok(vec![Clause {
                        column,
                        sign: Sign::Equal,
                        value: value.into(),
                        is_quoted: true,
                    }]);
                }
            }
        }
        parsed.map_err(|error| self.refusal(&error))
    }

    fn has_text(&self, column: usize, text: &str) -> Outcome<bool> {
        let Column {
            name, column_type, ..
        } = &self.columns[column];
        Ok(*column_type == ColumnType::Text
            && (self.probe)(Condition::new(name, Comparison::Equal, text))?)
    }

    fn refusal(&self, error: &SyntaxError) -> Failure {
        let SyntaxError::UnknownColumn(typed) = error else {
            return Failure::new(error);
        };
        let describe = |it: &Column| format!("{} ({})", excerpt(&it.name), it.column_type);
        Failure::new(format_args!(
            "{error}; the index has {}{}",
            listed(self.columns.iter().map(describe)),
            suggestion(self.columns.iter().map(|it| it.name.as_str()), typed)
        ))
    }

    /// The value of a clause in its column's type, and a warning about it.
    fn bound(&self, clause: &Clause) -> Outcome<(Cell, Option<&'static str>)> {
        let Column {
            name, column_type, ..
        } = &self.columns[clause.column];
        let (text, column_type) = (clause.value.as_str(), *column_type);
        let read = |column_type| TextFormat::from(column_type).read(text);
        let bound = match column_type {
            ColumnType::Text if !text.is_empty() => Ok(text.into()),
            // A bound may lie between two values of its column.
            ColumnType::Integer => {
                read(column_type).or_else(|error| read(ColumnType::Decimal).or(Err(error)))
            }
            ColumnType::Date => {
                read(column_type).or_else(|error| read(ColumnType::DateTime).or(Err(error)))
            }
            _ => read(column_type),
        };
        let bound = bound.map_err(|cause| {
            let name = excerpt(name);
            Failure::new(format_args!(
                "the column {name} has the type {column_type}: {cause}"
            ))
        })?;
        let warning = match (&bound, doubts::if_absent(clause)) {
            (Cell::Missing, _) if clause.sign == Sign::NotEqual => None,
            (Cell::Missing, _) => Some("stands for a missing value, which nothing matches"),
            (Cell::Text(_), Some(doubt)) if !self.has_text(clause.column, text)? => Some(doubt),
            (Cell::Integer(_) | Cell::Decimal(_), _)
                if text.contains('%')
                    && !(self.probe)(Condition::new(name, Comparison::Greater, 1))? =>
            {
                Some(
                    "is read without its sign, but no value of its column is above 1; write 0.5 for a half",
                )
            }
            _ => doubts::reading(column_type, clause),
        };
        Ok((bound, warning))
    }
}
