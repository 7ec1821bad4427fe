//! Reading the rows of a plan.

use std::ops::Bound::{Excluded, Included};
use std::rc::Rc;

use libsqlite3_sys as ffi;
use remanent::{Iter, MAX_KEY_BYTES};

use super::plan::Plan;
use super::row::Row;
use super::spans::Spans;
use super::{Rows, Storage, StoredTable, key};
use crate::edge::{Argument, Output};
use crate::error::{Error, Result};
use crate::schema::KeyColumn;
use crate::table::Cursor;
use crate::transaction::Session;
use crate::value::Value;

/// Buffers past this size are not kept for the next statement.
const KEPT_BYTES: usize = 64 << 10;

pub struct StoredCursor {
    spans: Spans,
    /// The span that is being read, or is next if there is no scan.
    span: usize,
    scan: Option<Scan>,

    backward: bool,
    /// The keys and rows that are left, last first, if they had to be sorted.
    sorted: Vec<(Vec<u8>, Vec<u8>)>,
    key: Vec<u8>,
    row: Row,
    rows: Rows,
    /// After the map and the scan, so that it is dropped later.
    session: Rc<Session>,
    table: Rc<StoredTable>,
}

struct Scan {
    entries: Iter<[u8], [u8]>,
    /// As `changes` was when the iterator was made.
    changes: u64,
}

impl StoredCursor {
    pub fn new(table: Rc<StoredTable>) -> Result<Self> {
        let Storage { rows, session } = table.storage()?;
        Ok(Self {
            spans: Spans::default(),
            span: 0,
            scan: None,

            backward: false,
            sorted: Vec::new(),
            key: Vec::new(),
            row: Row::default(),
            rows: rows.clone(),
            session: session.clone(),
            table,
        })
    }

    /// Grows when the connection writes the table, commits or rolls back.
    #[inline]
    fn changes(&self) -> u64 {
        self.session.generation() + self.table.writes.get()
    }

    #[inline]
    fn fetch(&mut self) -> Result<bool> {
        while self.span < self.spans.all().len() {
            let found = match self.spans.are_whole_keys {
                true => self.look_up()?,
                false => self.step()?,
            };
            if found {
                return Ok(true);
            }
        }
        let next = self.sorted.pop();
        Ok((next.map(|entry| (self.key, self.row.bytes) = entry)).is_some())
    }

    fn look_up(&mut self) -> Result<bool> {
        self.key.clone_from(&self.spans.all()[self.span].start);
        self.span += 1;
        if self.key.len() > MAX_KEY_BYTES {
            return Ok(false);
        }
        let row = (self.session).get(&self.table.connection, &self.rows, &self.key)?;
        Ok(row.map(|bytes| self.row.bytes = bytes).is_some())
    }

    /// Takes the span's next entry, or else goes to the next span.
    #[inline]
    fn step(&mut self) -> Result<bool> {
        let changes = self.changes();
        let scan = match &mut self.scan {
            Some(scan) if scan.changes == changes => scan,
            _ => {
                let entries = self.seek()?;
                let changes = self.changes();
                self.scan.insert(Scan { entries, changes })
            }
        };
        let keep = |key: &[u8], row: &[u8]| {
            key.clone_into(&mut self.key);
            row.clone_into(&mut self.row.bytes);
        };
        let entry = match self.backward {
            false => scan.entries.next_with(keep),
            true => scan.entries.next_back_with(keep),
        };
        if entry.transpose()?.is_some() {
            return Ok(true);
        }
        self.scan = None;
        self.span += 1;
        Ok(false)
    }

    /// What is left of the span, as the connection sees it now. So does SQLite's own cursor go on.
    fn seek(&self) -> Result<Iter<[u8], [u8]>> {
        let span = &self.spans.all()[self.span];
        let keys = match (&self.scan, self.backward) {
            (None, _) => (Included(&span.start), Excluded(&span.end)),
            (Some(_), false) => (Excluded(&self.key), Excluded(&span.end)),
            (Some(_), true) => (Included(&span.start), Excluded(&self.key)),
        };
        (self.session).range(&self.table.connection, &self.rows, keys)
    }

    /// The plan counted on one value of a column for its order, but there are several.
    #[cold]
    fn sort(&mut self, plan: &Plan) -> Result<()> {
        let mut entries = Vec::new();
        while self.advance()? {
            let mut rank = Vec::new();
            for &(place, descending) in &plan.order {
                let part = self.table.schema.key[place];
                let value = self.row.get(part.column).filter(|it| *it != Value::Null);
                let value = value.ok_or_else(|| Error::malformed(&self.table.name))?;
                key::push(&mut rank, KeyColumn { descending, ..part }, value);
            }
            entries.push((rank, (self.key.clone(), self.row.bytes.clone())));
        }
        entries.sort_unstable();
        self.sorted = entries.into_iter().rev().map(|entry| entry.1).collect();
        Ok(())
    }
}

impl Cursor for StoredCursor {
    fn open(&mut self) -> Result<()> {
        self.session.open_cursor(&self.table.connection)
    }

    fn start(&mut self, plan: usize, arguments: &[Argument]) -> Result<bool> {
        let plan = self.table.plans.get(plan);
        self.scan = None;
        self.span = 0;
        self.sorted.clear();

        self.backward = plan.backward;
        self.spans.find(&self.table, &plan, arguments)?;
        if plan.is_hopeful && self.spans.all().len() > 1 {
            // On this code SQLite takes the statement back, plans it anew and runs it again.
            self.table.may_hope.set(false);
            return Err(Error::new(
                ffi::SQLITE_SCHEMA,
                "the statement must be prepared again",
            ));
        }
        if self.spans.is_ambiguous && !plan.order.is_empty() {
            self.sort(&plan)?;
        }
        self.advance()
    }

    fn advance(&mut self) -> Result<bool> {
        let found = self.fetch()?;
        if found {
            self.table.parse(&mut self.row)?;
        }
        Ok(found)
    }

    fn column(&self, index: usize, output: Output<'_>) {
        if !output.is_unchanged() {
            output.set(self.row.get(index).unwrap_or(Value::Blob(&self.key)));
        }
    }

    fn close(&mut self) {
        self.scan = None;
        self.sorted = Vec::new();
        if self.row.bytes.capacity() > KEPT_BYTES {
            self.row = Row::default();
        }
        if self.spans.all().len() > 2 {
            self.spans = Spans::default();
        }
        self.session.close_cursor();
    }
}
