//! Tables with declared columns, whose rows are kept in a map.

pub mod catalog;
mod cursor;
mod key;
mod lifecycle;
mod plan;
pub mod row;
mod spans;
mod write;

use std::cell::{Cell, OnceCell, RefCell};
use std::path::PathBuf;
use std::rc::Rc;

use remanent::{Engine, Map};

use crate::edge::Planner;
use crate::error::{Error, Result};
use crate::schema::Schema;
use crate::table::{Change, Cursor, Plans, Table};
use crate::transaction::{Connection, Session};
use cursor::StoredCursor;
use plan::Plan;
use row::Row;

type Rows = Map<[u8], [u8]>;

pub struct StoredTable {
    name: String,
    path: PathBuf,
    schema: Schema,
    engine: Option<Engine>,
    /// Opened on first use, so that a table whose pool is gone can still be dropped.
    storage: OnceCell<Storage>,
    plans: Plans<Plan>,
    /// Until a hopeful plan has found several rows.
    may_hope: Cell<bool>,
    /// How many rows have been written, by which a cursor knows to seek again.
    writes: Cell<u64>,
    buffers: RefCell<write::Buffers>,
    connection: Rc<Connection>,
}

struct Storage {
    rows: Rows,
    /// After the map, so that it is dropped later.
    session: Rc<Session>,
}

impl StoredTable {
    pub fn new(
        connection: &Rc<Connection>,
        name: &str,
        path: PathBuf,
        schema: Schema,
        engine: Option<Engine>,
    ) -> Self {
        Self {
            name: name.into(),
            path,
            schema,
            engine,
            storage: OnceCell::new(),
            plans: Plans::new(),
            may_hope: Cell::new(true),
            writes: Cell::new(0),
            buffers: RefCell::default(),
            connection: connection.clone(),
        }
    }

    #[inline]
    fn storage(&self) -> Result<&Storage> {
        match self.storage.get() {
            Some(storage) => Ok(storage),
            None => (self.open())
                .map(|storage| self.storage.get_or_init(|| storage))
                .inspect_err(|_| self.connection.close_idle_pools()),
        }
    }

    #[inline]
    fn parse(&self, row: &mut Row) -> Result<()> {
        match row.parse(self.schema.columns.len()) {
            true => Ok(()),
            false => Err(Error::malformed(&self.name)),
        }
    }
}

impl Table for StoredTable {
    fn plan(&self, planner: &mut Planner) {
        let (plan, rows) = Plan::choose(&self.schema, planner, self.may_hope.get());
        planner.finish(self.plans.number(plan), rows);
    }

    fn cursor(self: Rc<Self>) -> Result<Box<dyn Cursor>> {
        Ok(Box::new(StoredCursor::new(self)?))
    }

    fn begin(&self) -> Result<()> {
        self.storage()?;
        self.connection.begin()
    }

    fn write(&self, change: Change<'_>) -> Result<()> {
        self.writes.set(self.writes.get() + 1);
        let Storage { rows, session } = self.storage()?;
        session.write(&self.connection, |txn| self.apply(txn, rows, change))
    }

    fn rename(&self, name: &str) -> Result<()> {
        self.move_entry(name)
    }

    fn destroy(&self) -> Result<()> {
        self.remove_entry()
    }
}
