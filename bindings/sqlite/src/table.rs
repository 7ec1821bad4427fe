//! What SQLite asks of a table and of its cursors.

use std::cell::RefCell;
use std::rc::Rc;

use crate::edge::{Argument, Output, Planner};
use crate::error::Result;
use crate::existing;
use crate::schema::{Arguments, Content};
use crate::stored::StoredTable;
use crate::transaction::Connection;

/// The hidden last column of every table, by which SQLite tells rows apart. A virtual table
/// without a rowid can only be written if its declared key is one column.
pub const IDENTITY: &str = "remanent_key";

pub trait Table {
    fn plan(&self, planner: &mut Planner);

    /// A cursor that is not yet open.
    fn cursor(self: Rc<Self>) -> Result<Box<dyn Cursor>>;

    /// A statement is about to write to it.
    fn begin(&self) -> Result<()>;

    /// Fails without an effect, since SQLite sets no savepoint for a statement that writes one row.
    fn write(&self, change: Change<'_>) -> Result<()>;

    fn rename(&self, _name: &str) -> Result<()> {
        Ok(())
    }

    fn destroy(&self) -> Result<()> {
        Ok(())
    }
}

/// It is opened and closed once for each statement that uses it, so that its buffers last.
pub trait Cursor {
    fn open(&mut self) -> Result<()>;

    /// Goes to the first row of a plan, and says whether there is one.
    fn start(&mut self, plan: usize, arguments: &[Argument]) -> Result<bool>;

    /// Goes to the next row, and says whether there is one.
    fn advance(&mut self) -> Result<bool>;

    fn column(&self, index: usize, output: Output<'_>);

    fn close(&mut self);
}

/// An insert, an update or a delete.
pub struct Change<'a> {
    /// The row's identity, unless it is new.
    pub old: Option<&'a Argument>,
    /// Its columns and then its identity, unless it is deleted.
    pub new: Option<&'a [Argument]>,
    /// Whether the statement says `OR REPLACE`.
    pub replaces: bool,
}

/// The plans that a table has offered. SQLite hands a plan's number back with each search.
pub struct Plans<P>(RefCell<Vec<Rc<P>>>);

impl<P: PartialEq> Plans<P> {
    pub fn new() -> Self {
        Self(RefCell::default())
    }

    pub fn number(&self, plan: P) -> usize {
        let mut plans = self.0.borrow_mut();
        let known = plans.iter().position(|known| **known == plan);
        known.unwrap_or_else(|| {
            plans.push(Rc::new(plan));
            plans.len() - 1
        })
    }

    pub fn get(&self, number: usize) -> Rc<P> {
        self.0.borrow()[number].clone()
    }
}

/// Makes the table that a `CREATE VIRTUAL TABLE` describes, and declares its columns. `is_new`
/// says that the statement is being run, not read from a database's schema.
pub fn connect(
    connection: &Rc<Connection>,
    name: &str,
    arguments: &[&str],
    is_new: bool,
) -> Result<Rc<dyn Table>> {
    connection.db.require_utf8()?;
    let Arguments { pool, content } = Arguments::parse(arguments)?;
    Ok(match content {
        Content::Index(index) => existing::connect(connection, &pool, &index)?,
        Content::Rows { schema, engine } => {
            connection.db.declare(schema.declarations())?;
            let table = StoredTable::new(connection, name, pool, schema, engine);
            if is_new {
                table.create()?;
            }
            Rc::new(table)
        }
    })
}
