//! SQLite's transactions, as those of pools.
//!
//! A `Connection` has one `Session` for each pool that it uses, and passes on to all of them what
//! SQLite tells any one table. SQLite tells every table that has been written, so each of these
//! calls may be repeated.

mod keeper;
mod marker;
mod session;

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use libsqlite3_sys as ffi;

use crate::edge::Database;
use crate::error::{Error, Result};
use crate::pools::{Access, Lease};
pub use keeper::{KEEPER, Keeper};
use marker::Marker;
pub use session::Session;

pub struct Connection {
    pub db: Database,
    sessions: RefCell<Vec<Rc<Session>>>,
    phase: Cell<Phase>,
    /// How many savepoints are open, those of statements among them.
    depth: Cell<usize>,
    marker: Marker,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// SQLite will not say when the transaction ends, if there is one.
    Reading,
    /// A `CREATE` outside `BEGIN` is under way. SQLite enrols its table only if it succeeds.
    Creating,
    /// A table has joined SQLite's transaction.
    Writing,
}

impl Connection {
    pub fn new(db: Database) -> Self {
        Self {
            db,
            sessions: RefCell::default(),
            phase: Cell::new(Phase::Reading),
            depth: Cell::new(0),
            marker: Marker::default(),
        }
    }

    pub fn session(&self, path: &Path, access: Access) -> Result<Rc<Session>> {
        let lease = Lease::take(path, access)?;
        let mut sessions = self.sessions.borrow_mut();
        if let Some(known) = sessions.iter().find(|it| it.lease.id() == lease.id()) {
            return Ok(known.clone());
        }
        let session = Rc::new(Session::new(lease));
        sessions.push(session.clone());
        Ok(session)
    }

    fn each_session(&self, visit: impl Fn(&Session)) {
        self.sessions.borrow().iter().for_each(|it| visit(it));
    }

    /// Ends the sessions that no table uses, unless a transaction may still need them.
    pub fn close_idle_pools(&self) {
        let is_idle = self.phase.get() == Phase::Reading && self.db.is_autocommit();
        (self.sessions.borrow_mut())
            .retain(|it| Rc::strong_count(it) > 1 || (!is_idle && it.is_in_transaction()));
    }

    /// Says whether reads belong to a transaction, and ends those that are left from an earlier one.
    #[inline]
    fn prepare_to_read(&self) -> Result<bool> {
        if self.phase.get() != Phase::Reading {
            return Ok(true);
        }
        self.end_past_transaction()?;
        if self.db.is_autocommit() {
            return Ok(false);
        }
        self.marker.place(&self.db).map(|()| true)
    }

    #[inline]
    fn end_past_transaction(&self) -> Result<()> {
        if self.marker.take_if_past(&self.db)? {
            self.each_session(Session::finish);
        }
        Ok(())
    }

    /// A table is joining SQLite's transaction.
    pub fn begin(&self) -> Result<()> {
        if self.phase.get() == Phase::Reading {
            self.end_past_transaction()?;
            // SQLite reports the true depth next.
            self.depth.set(0);
        }
        self.phase.set(Phase::Writing);
        Ok(())
    }

    /// Makes sure that the end of the transaction, and every rollback to a savepoint, will be
    /// reported. SQLite does not do that for a table that is being created, renamed or dropped.
    pub fn enrol(&self) -> Result<()> {
        Keeper::enrol(&self.db)?;
        match self.phase.get() {
            Phase::Writing => Ok(()),
            _ => Err(Error::sql(format!("another table is named {KEEPER}"))),
        }
    }

    /// Runs the writes of a `CREATE`. Outside `BEGIN` that needs no lock on the main database.
    pub fn creating(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.phase.get() != Phase::Reading || !self.db.is_autocommit() {
            return self.enrol().and_then(|()| work());
        }
        self.begin()?;
        self.phase.set(Phase::Creating);
        work().map(|()| self.phase.set(Phase::Writing))
    }

    /// A table could not be made.
    pub fn abandon_statement(&self) {
        match self.phase.get() {
            Phase::Creating => self.finish(),
            _ => self.close_idle_pools(),
        }
    }

    pub fn open_savepoint(&self, depth: usize) {
        self.depth.set(depth);
    }

    pub fn release(&self, depth: usize) {
        self.depth.set(depth.saturating_sub(1));
        self.each_session(|session| session.release_past(self.depth.get()));
    }

    pub fn rollback_to(&self, depth: usize) -> Result<()> {
        self.depth.set(depth);
        (self.sessions.borrow().iter()).try_for_each(|session| session.rollback_to(depth))
    }

    /// The pools commit in SQLite's first phase, since the second cannot report a failure.
    pub fn commit(&self) -> Result<()> {
        if self.sessions.borrow().iter().any(|it| it.has_writes()) {
            self.await_readers()?;
        }
        (self.sessions.borrow().iter()).try_for_each(|session| session.commit())
    }

    /// Otherwise a reader of SQLite's own file could fail the commit after the pools had made it.
    fn await_readers(&self) -> Result<()> {
        if self.db.lock_for_commit()? {
            return Ok(());
        }
        let patience = Duration::from_millis(self.db.run("PRAGMA busy_timeout")?.max(0) as u64);
        let start = Instant::now();
        while start.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(1));
            if self.db.lock_for_commit()? {
                return Ok(());
            }
        }
        Err(Error::new(ffi::SQLITE_BUSY, "database is locked"))
    }

    /// SQLite's transaction has ended. What is not committed by now is dropped.
    pub fn finish(&self) {
        if self.phase.replace(Phase::Reading) != Phase::Reading {
            self.marker.forget();
            self.each_session(Session::finish);
            self.close_idle_pools();
        }
    }
}
