//! One connection's use of one pool: what it reads, and its writes with their savepoints.

use std::cell::{Cell, RefCell};

use remanent::{Iter, Key, KeyRange, Map, Savepoint, Snapshot, Transaction, Value};

use super::Connection;
use crate::error::{Error, Result};
use crate::pools::Lease;
use crate::stored::catalog::{self, Unused};

pub struct Session {
    view: RefCell<View>,
    /// For the transaction and then each savepoint, where its writes begin. They are taken only
    /// before a write, so it makes no difference when a table joins.
    savepoints: RefCell<Vec<Savepoint>>,
    cursors: Cell<usize>,
    generation: Cell<u64>,
    /// The maps that the end of the transaction may leave without a table.
    unused: RefCell<Vec<Unused>>,
    /// Last, so that it outlives the view.
    pub lease: Lease,
}

#[derive(Default)]
enum View {
    #[default]
    None,
    /// Outside a transaction, while a cursor is open.
    Snapshot(Snapshot),
    Transaction(Transaction),
    /// The commit has failed, but SQLite keeps its transaction open. A second `COMMIT` must not
    /// succeed without the writes.
    Failed(Error),
}

/// Evaluates one read on either kind of view.
macro_rules! read {
    ($session:expr, $connection:expr, |$view:ident| $read:expr) => {{
        if matches!(*$session.view.borrow(), View::None) {
            $session.enter($connection)?;
        }
        match &*$session.view.borrow() {
            View::Snapshot($view) => Ok($read),
            View::Transaction($view) => Ok($read),
            View::Failed(error) => Err(error.clone()),
            View::None => unreachable!("entering leaves a view"),
        }
    }};
}

impl Session {
    pub(super) fn new(lease: Lease) -> Self {
        Self {
            view: RefCell::default(),
            savepoints: RefCell::default(),
            cursors: Cell::new(0),
            generation: Cell::new(0),
            unused: RefCell::default(),
            lease,
        }
    }

    /// Changes whenever open iterators may show what is no longer there.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation.get()
    }

    fn replace_view(&self, view: View) -> View {
        self.generation.set(self.generation.get() + 1);
        self.view.replace(view)
    }

    pub(super) fn is_in_transaction(&self) -> bool {
        matches!(*self.view.borrow(), View::Transaction(_) | View::Failed(_))
            || !self.unused.borrow().is_empty()
    }

    pub fn has_writes(&self) -> bool {
        !self.savepoints.borrow().is_empty()
    }

    /// Makes the view the one that a statement which starts now must read.
    fn enter(&self, connection: &Connection) -> Result<()> {
        let is_in_transaction = connection.prepare_to_read()?;
        let view = match (&*self.view.borrow(), is_in_transaction) {
            (View::None, false) => View::Snapshot(self.lease.pool.snapshot()?),
            (View::None | View::Snapshot(_), true) => {
                View::Transaction(self.lease.pool.transaction()?)
            }
            _ => return Ok(()),
        };
        self.replace_view(view);
        Ok(())
    }

    pub fn open_cursor(&self, connection: &Connection) -> Result<()> {
        self.enter(connection)?;
        self.cursors.set(self.cursors.get() + 1);
        Ok(())
    }

    pub fn close_cursor(&self) {
        self.cursors.set(self.cursors.get() - 1);
        if self.cursors.get() == 0 && matches!(*self.view.borrow(), View::Snapshot(_)) {
            self.replace_view(View::None);
        }
    }

    #[inline]
    pub fn get<K: Key + ?Sized, V: Value + ?Sized>(
        &self,
        connection: &Connection,
        map: &Map<K, V>,
        key: &K,
    ) -> Result<Option<V::Owned>> {
        read!(self, connection, |view| view.get(map, key)?)
    }

    #[inline]
    pub fn range<K: Key + ?Sized, V: Value + ?Sized>(
        &self,
        connection: &Connection,
        map: &Map<K, V>,
        keys: impl KeyRange<K>,
    ) -> Result<Iter<K, V>> {
        read!(self, connection, |view| view.range(map, keys))
    }

    /// Lends the transaction to `work`, which must not call SQLite. A table must have joined.
    pub fn write<T>(
        &self,
        connection: &Connection,
        work: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        self.enter(connection)?;
        match &mut *self.view.borrow_mut() {
            View::Transaction(txn) => {
                let (mut savepoints, depth) =
                    (self.savepoints.borrow_mut(), connection.depth.get());
                if savepoints.len() <= depth {
                    savepoints.resize(depth + 1, txn.savepoint());
                }
                work(txn)
            }
            View::Failed(error) => Err(error.clone()),
            View::None | View::Snapshot(_) => unreachable!("SQLite begins before it writes"),
        }
    }

    pub fn sweep_later(&self, unused: Unused) {
        self.unused.borrow_mut().push(unused);
    }

    pub(super) fn release_past(&self, depth: usize) {
        self.savepoints.borrow_mut().truncate(depth + 1);
    }

    pub(super) fn rollback_to(&self, depth: usize) -> Result<()> {
        self.release_past(depth);
        let savepoint = self.savepoints.borrow().get(depth).copied();
        if let (Some(savepoint), View::Transaction(txn)) = (savepoint, &mut *self.view.borrow_mut())
        {
            self.generation.set(self.generation.get() + 1);
            txn.rollback_to(&savepoint)?;
        }
        Ok(())
    }

    pub(super) fn commit(&self) -> Result<()> {
        self.savepoints.borrow_mut().clear();
        let committed = match self.replace_view(View::None) {
            View::Transaction(txn) => txn.commit().map_err(Error::from),
            View::Failed(error) => Err(error),
            View::None | View::Snapshot(_) => Ok(()),
        };
        committed.inspect_err(|error| drop(self.replace_view(View::Failed(error.clone()))))
    }

    pub(super) fn finish(&self) {
        self.savepoints.borrow_mut().clear();
        self.replace_view(View::None);
        for unused in self.unused.take() {
            catalog::sweep(&self.lease.pool, &unused);
        }
    }
}
