//! Planning and running searches, for every kind of index.

use std::collections::HashSet;
use std::rc::Rc;

use libsqlite3_sys as ffi;

use super::{Field, Limits, Query, Records, Source, SourceColumn};
use crate::edge::{Argument, Operator, Output, Planner};
use crate::error::{Error, Result};
use crate::schema::quote;
use crate::table::{Change, Cursor, IDENTITY, Plans, Table};
use crate::transaction::{Connection, Session};
use crate::value::{Collation, Value};

/// By how much a condition is taken to narrow a search.
const EQUAL_DIVISOR: f64 = 100.0;
const BOUND_DIVISOR: f64 = 4.0;

pub struct ExistingTable<S> {
    name: String,
    source: S,
    columns: Vec<SourceColumn>,
    plans: Plans<Plan>,
    /// After the source, so that it is dropped later.
    session: Rc<Session>,
    connection: Rc<Connection>,
}

#[derive(Default, PartialEq)]
struct Plan {
    /// The column and the operator of each argument. At most one is `In`.
    conditions: Vec<(usize, Operator)>,
    backward: bool,
}

/// SQL does not tell names apart by case, and an index may have a column `row` of its own.
fn make_names_distinct(columns: &mut [SourceColumn]) {
    let mut taken = HashSet::from([IDENTITY.to_string()]);
    let (indexed, added): (Vec<_>, Vec<_>) = columns.iter_mut().partition(|it| it.is_indexed);
    for column in indexed.into_iter().chain(added) {
        while !taken.insert(column.name.to_ascii_lowercase()) {
            column.name.push('_');
        }
    }
}

impl<S: Source> ExistingTable<S> {
    pub fn connect(
        connection: &Rc<Connection>,
        session: &Rc<Session>,
        name: &str,
        source: S,
    ) -> Result<Rc<dyn Table>> {
        let mut columns = source.columns();
        make_names_distinct(&mut columns);
        let declare = |it: &SourceColumn| format!("{} {}", quote(&it.name), it.affinity.name());
        connection.db.declare(columns.iter().map(declare))?;
        Ok(Rc::new(Self {
            name: name.into(),
            source,
            columns,
            plans: Plans::new(),
            session: session.clone(),
            connection: connection.clone(),
        }))
    }

    fn refusal(&self) -> Error {
        let name = &self.name;
        let message = format!("the table is read-only, since it shows the index {name:?}");
        Error::new(ffi::SQLITE_READONLY, message)
    }

    /// `None` if nothing can pass.
    fn limits(
        &self,
        column: usize,
        operator: Operator,
        argument: &Argument,
    ) -> Result<Option<Limits<S::Limit>>> {
        argument.with(self.columns[column].affinity.of_bounds(), |value| {
            let limits = || self.source.limits(column, value);
            (value != Value::Null).then(|| match operator {
                Operator::Less | Operator::AtMost => Limits {
                    lower: None,
                    ..limits()
                },
                Operator::Greater | Operator::AtLeast => Limits {
                    upper: None,
                    ..limits()
                },
                _ => self.source.limits_of_equal(column, value),
            })
        })
    }
}

impl<S: Source> Table for ExistingTable<S> {
    fn plan(&self, planner: &mut Planner) {
        // Even a small index is to be searched rather than scanned, since it may grow.
        let mut rows = (self.source.len() as f64).max(EQUAL_DIVISOR);
        let (mut plan, mut has_list) = (Plan::default(), false);
        for mut constraint in planner.constraints() {
            let Some(column) = (self.columns.get(constraint.column)).filter(|it| it.is_indexed)
            else {
                continue;
            };
            match constraint.operator {
                _ if constraint.collation != Collation::Binary => continue,
                Operator::Is => continue,
                // SQLite can go through the values itself, but would then compare text otherwise.
                Operator::In if column.affinity.is_numeric() => {
                    constraint.operator = Operator::Equal
                }
                Operator::In if std::mem::replace(&mut has_list, true) => continue,
                _ => {}
            }
            rows /= match constraint.operator {
                Operator::Equal if self.source.sorted_by() == Some(constraint.column) => rows,
                Operator::Equal | Operator::In => EQUAL_DIVISOR,
                _ => BOUND_DIVISOR,
            };
            planner.take(constraint, &column.name, false);
            (plan.conditions).push((constraint.column, constraint.operator));
        }
        if let [(column, descending)] = planner.order()[..]
            && self.source.sorted_by() == Some(column)
            && !has_list
        {
            planner.take_order();
            plan.backward = descending;
        }
        planner.finish(self.plans.number(plan), rows);
    }

    fn cursor(self: Rc<Self>) -> Result<Box<dyn Cursor>> {
        Ok(Box::new(ExistingCursor {
            records: None,
            record: Vec::new(),
            searches: Vec::new(),
            backward: false,
            table: self,
        }))
    }

    fn begin(&self) -> Result<()> {
        Err(self.refusal())
    }

    fn write(&self, _: Change<'_>) -> Result<()> {
        Err(self.refusal())
    }
}

struct ExistingCursor<S: Source> {
    records: Option<Records>,
    record: Vec<Field>,
    /// Those that have not begun. No row is in two.
    searches: Vec<Vec<(usize, Limits<S::Limit>)>>,
    backward: bool,
    /// After the records, so that it is dropped later.
    table: Rc<ExistingTable<S>>,
}

impl<S: Source> Cursor for ExistingCursor<S> {
    fn open(&mut self) -> Result<()> {
        self.table.session.open_cursor(&self.table.connection)
    }

    fn start(&mut self, plan: usize, arguments: &[Argument]) -> Result<bool> {
        let (table, plan) = (&self.table, self.table.plans.get(plan));
        (self.records, self.backward) = (None, plan.backward);
        let (mut common, mut list) = (Vec::new(), None);
        for (&(column, operator), argument) in plan.conditions.iter().zip(arguments) {
            if operator == Operator::In {
                let (mut points, mut seen) = (Vec::new(), HashSet::new());
                argument.each(|item| {
                    let limits = table.limits(column, operator, item)?;
                    points.extend(
                        limits
                            .filter(|it| seen.insert(it.clone()))
                            .map(|it| (column, it)),
                    );
                    Ok(())
                })?;
                list = seen.iter().all(Limits::is_point).then_some(points);
            } else if let Some(limits) = table.limits(column, operator, argument)? {
                common.push((column, limits));
            } else {
                return Ok(false);
            }
        }
        self.searches = match list {
            Some(points) => (points.into_iter().rev())
                .map(|point| common.iter().cloned().chain([point]).collect())
                .collect(),
            None => vec![common],
        };
        self.advance()
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            if let Some(record) = self.records.as_mut().and_then(Iterator::next) {
                self.record = record?;
                return Ok(true);
            }
            let Some(limits) = self.searches.pop() else {
                return Ok(false);
            };
            self.records = Some(self.table.source.read(Query {
                limits: &limits,
                backward: self.backward,
                connection: &self.table.connection,
                session: &self.table.session,
            })?);
        }
    }

    fn column(&self, index: usize, output: Output<'_>) {
        output.set(self.record[index].value());
    }

    fn close(&mut self) {
        (self.records, self.record, self.searches) = Default::default();
        self.table.session.close_cursor();
    }
}
