//! Indexes on typed columns: Elfs and adaptive columns. Their first column in SQL is `row`.

use std::slice;

use remanent::adaptive::AdaptiveColumn;
use remanent::elf::Elf;
use remanent::table::{Cell, Column, Comparison, Condition};

use super::{Field, Limits, Query, Records, Source, SourceColumn, adaptive_records, cells};
use crate::error::Result;
use crate::value::Value;

fn source_columns(columns: &[Column]) -> Vec<SourceColumn> {
    let indexed = columns.iter().map(|column| SourceColumn {
        name: column.name.clone(),
        affinity: cells::affinity(column.column_type),
        is_indexed: true,
    });
    [SourceColumn::row()].into_iter().chain(indexed).collect()
}

fn conditions(columns: &[Column], query: &Query<Cell>) -> Vec<Condition> {
    let mut conditions = Vec::new();
    for (column, limits) in query.limits {
        let name = &columns[column - 1].name;
        let mut add = |comparison, limit: &Option<Cell>| {
            conditions.extend((limit.clone()).map(|cell| Condition::new(name, comparison, cell)));
        };
        if limits.is_point() {
            add(Comparison::Equal, &limits.lower);
        } else {
            add(Comparison::AtLeast, &limits.lower);
            add(Comparison::AtMost, &limits.upper);
        }
    }
    conditions
}

impl Source for Elf {
    type Limit = Cell;

    fn columns(&self) -> Vec<SourceColumn> {
        source_columns(Elf::columns(self))
    }

    fn len(&self) -> u64 {
        Elf::len(self)
    }

    fn limits(&self, column: usize, value: Value) -> Limits<Cell> {
        cells::limits(Elf::columns(self)[column - 1].column_type, value)
    }

    fn read(&self, query: Query<Cell>) -> Result<Records> {
        let rows = self.rows(&conditions(Elf::columns(self), &query))?;
        Ok(Box::new(rows.map(|row| {
            let (id, cells) = row?;
            let id = || [Field::whole(id.get().into())];
            let fields = cells.into_iter().map(cells::field);
            Ok(id().into_iter().chain(fields).chain(id()).collect())
        })))
    }
}

impl Source for AdaptiveColumn {
    type Limit = Cell;

    fn columns(&self) -> Vec<SourceColumn> {
        source_columns(slice::from_ref(self.column()))
    }

    fn len(&self) -> u64 {
        AdaptiveColumn::len(self)
    }

    fn limits(&self, _: usize, value: Value) -> Limits<Cell> {
        cells::limits(self.column().column_type, value)
    }

    fn read(&self, query: Query<Cell>) -> Result<Records> {
        let rows = self.rows(&conditions(slice::from_ref(self.column()), &query))?;
        Ok(adaptive_records(rows, |cell| {
            Ok(cells::field(cell.clone()))
        }))
    }
}
