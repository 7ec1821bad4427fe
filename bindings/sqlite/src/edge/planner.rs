//! The query planner's question to a table, and the answer.

use std::ffi::{CStr, c_int};

use libsqlite3_sys as ffi;

use super::{later_routines, sqlite_string};
use crate::value::Collation;

pub struct Planner {
    info: *mut ffi::sqlite3_index_info,
    /// The constraints that have been taken, for `EXPLAIN QUERY PLAN`.
    terms: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Equal,
    /// `IS`, which also holds between two NULLs.
    Is,
    /// `IN`, whose values can be had as a list or one at a time.
    In,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Operator {
    pub fn is_lower_bound(self) -> bool {
        matches!(self, Self::Greater | Self::AtLeast)
    }

    pub fn is_upper_bound(self) -> bool {
        matches!(self, Self::Less | Self::AtMost)
    }

    fn sign(self) -> &'static str {
        match self {
            Self::Equal | Self::Is | Self::In => "=",
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
        }
    }
}

/// A comparison of a column with a value that a search can be given.
#[derive(Clone, Copy)]
pub struct Constraint {
    index: c_int,
    pub column: usize,
    pub operator: Operator,
    pub collation: Collation,
}

impl Planner {
    /// # Safety
    ///
    /// `info` must be the argument of an `xBestIndex` that outlasts this and its constraints.
    pub(super) unsafe fn new(info: *mut ffi::sqlite3_index_info) -> Self {
        let terms = Vec::new();
        Self { info, terms }
    }

    pub fn constraints(&self) -> Vec<Constraint> {
        // SAFETY: the question is live.
        let count = unsafe { (*self.info).nConstraint };
        (0..count).filter_map(|it| self.constraint(it)).collect()
    }

    fn constraint(&self, index: c_int) -> Option<Constraint> {
        // SAFETY: `index` is below the number of constraints.
        let given = unsafe { *(*self.info).aConstraint.add(index as usize) };
        // SAFETY: the same, and -1 only asks.
        let is_list = || unsafe { (later_routines().vtab_in)(self.info, index, -1) != 0 };
        let operator = match c_int::from(given.op) {
            _ if given.usable == 0 => return None,
            ffi::SQLITE_INDEX_CONSTRAINT_EQ if is_list() => Operator::In,
            ffi::SQLITE_INDEX_CONSTRAINT_EQ => Operator::Equal,
            ffi::SQLITE_INDEX_CONSTRAINT_IS => Operator::Is,
            ffi::SQLITE_INDEX_CONSTRAINT_LT => Operator::Less,
            ffi::SQLITE_INDEX_CONSTRAINT_LE => Operator::AtMost,
            ffi::SQLITE_INDEX_CONSTRAINT_GT => Operator::Greater,
            ffi::SQLITE_INDEX_CONSTRAINT_GE => Operator::AtLeast,
            _ => return None,
        };
        // SAFETY: every constraint has a collation, whose name lasts as long as the question.
        let collation = unsafe { CStr::from_ptr(ffi::sqlite3_vtab_collation(self.info, index)) };
        Some(Constraint {
            index,
            column: given.iColumn.try_into().ok()?,
            operator,
            collation: Collation::named(collation.to_bytes())?,
        })
    }

    /// The columns of `ORDER BY`, each in its own collation, and whether it descends.
    pub fn order(&self) -> Vec<(usize, bool)> {
        // SAFETY: the question is live, and has so many terms.
        let terms = unsafe {
            (0..(*self.info).nOrderBy as usize).map(|index| *(*self.info).aOrderBy.add(index))
        };
        (terms.map(|term| (term.iColumn as usize, term.desc != 0))).collect()
    }

    /// Whether the search is for an `UPDATE`, which alone asks for more columns than a narrow table has.
    pub fn is_for_update(&self, columns: usize) -> bool {
        // SAFETY: the question is live.
        columns < 62 && unsafe { (*self.info).colUsed } == u64::MAX
    }

    /// Asks for a constraint's value as the next argument of the search: of an `IN`, as a list.
    /// Unless the search `is_exact`, SQLite tests each row again.
    pub fn take(&mut self, constraint: Constraint, column_name: &str, is_exact: bool) {
        (self.terms).push(format!("{column_name}{}?", constraint.operator.sign()));
        // SAFETY: the constraint is of this question, which has a usage for each.
        unsafe {
            let usage = (*self.info).aConstraintUsage.add(constraint.index as usize);
            (*usage).argvIndex = self.terms.len() as c_int;
            (*usage).omit = is_exact.into();
            if constraint.operator == Operator::In {
                (later_routines().vtab_in)(self.info, constraint.index, 1);
            }
        }
    }

    /// Promises rows in the order of `ORDER BY`.
    pub fn take_order(&mut self) {
        // SAFETY: the question is live.
        unsafe { (*self.info).orderByConsumed = 1 };
    }

    /// Promises at most one row, which lets a write do without a temporary table.
    pub fn promise_one_row(&mut self) {
        // SAFETY: the question is live.
        unsafe { (*self.info).idxFlags |= ffi::SQLITE_INDEX_SCAN_UNIQUE };
    }

    pub fn finish(&mut self, plan: usize, rows: f64) {
        const ROWS_A_SEEK: f64 = 4.0;
        // SAFETY: the question is live, and SQLite frees the text as it is asked to.
        unsafe {
            let info = &mut *self.info;
            info.idxNum = plan as c_int;
            info.idxStr = sqlite_string(&self.terms.join(" AND "));
            info.needToFreeIdxStr = 1;
            info.estimatedRows = rows.max(1.0) as i64;
            info.estimatedCost = ROWS_A_SEEK + rows;
        }
    }
}
