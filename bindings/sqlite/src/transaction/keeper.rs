//! A table without rows, which joins a transaction in order to hear how it goes on.

use std::rc::Rc;

use super::Connection;
use crate::edge::{Database, Planner};
use crate::error::{Error, Result};
use crate::table::{Change, Cursor, Table};

pub const KEEPER: &str = "remanent_transaction";

pub struct Keeper(Rc<Connection>);

fn refusal() -> Error {
    Error::sql(format!("{KEEPER} is for the extension's own use"))
}

impl Keeper {
    pub fn connect(connection: &Rc<Connection>) -> Result<Rc<dyn Table>> {
        connection.db.declare(["unused".into()].into_iter())?;
        Ok(Rc::new(Self(connection.clone())))
    }

    pub fn enrol(db: &Database) -> Result<()> {
        let write = format!("INSERT INTO main.{KEEPER} SELECT 0 WHERE 0");
        db.run(&write).map(drop)
    }
}

impl Table for Keeper {
    fn plan(&self, planner: &mut Planner) {
        planner.finish(0, 0.0);
    }

    fn cursor(self: Rc<Self>) -> Result<Box<dyn Cursor>> {
        Err(refusal())
    }

    fn begin(&self) -> Result<()> {
        self.0.begin()
    }

    fn write(&self, _: Change<'_>) -> Result<()> {
        Err(refusal())
    }
}
