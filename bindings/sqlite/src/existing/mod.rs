//! Indexes that other programs have made, as read-only tables.
//!
//! A condition only ever narrows what is read, to a superset of what passes it. SQLite tests every
//! row again, so the answer is that of a plain filter.

mod cells;
mod data;
mod keyed;
mod search;
mod tabular;

use std::hash::Hash;
use std::path::Path;
use std::rc::Rc;

use remanent::elf::Cache;

use crate::error::{Error, Result};
use crate::pools::Access;
use crate::table::Table;
use crate::transaction::{Connection, Session};
use crate::value::{Affinity, Value};
use keyed::{AdaptiveSource, MapSource};
use search::ExistingTable;

/// A value that a row owns.
enum Field {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

impl Field {
    /// Past 64 bits it becomes a real, as such a literal does in SQL.
    fn whole(number: i128) -> Self {
        i64::try_from(number).map_or(Self::Real(number as f64), Self::Integer)
    }

    fn value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Integer(integer) => Value::Integer(*integer),
            Self::Real(real) => Value::Real(*real),
            Self::Text(text) => Value::Text(text.as_bytes()),
            Self::Blob(blob) => Value::Blob(blob),
        }
    }
}

/// Rows, each with its identity last.
type Records = Box<dyn Iterator<Item = Result<Vec<Field>>>>;

struct SourceColumn {
    name: String,
    affinity: Affinity,
    is_indexed: bool,
}

impl SourceColumn {
    fn row() -> Self {
        Self {
            name: "row".into(),
            affinity: Affinity::Integer,
            is_indexed: false,
        }
    }
}

/// Inclusive bounds in an index's own terms. `None` is no bound.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Limits<T> {
    lower: Option<T>,
    upper: Option<T>,
}

impl<T: Clone + PartialEq> Limits<T> {
    const NONE: Self = Self {
        lower: None,
        upper: None,
    };

    fn at(limit: Option<T>) -> Self {
        Self {
            lower: limit.clone(),
            upper: limit,
        }
    }

    fn is_point(&self) -> bool {
        self.lower.is_some() && self.lower == self.upper
    }

    fn and_then<U>(self, convert: impl Fn(T) -> Option<U>) -> Limits<U> {
        Limits {
            lower: self.lower.and_then(&convert),
            upper: self.upper.and_then(&convert),
        }
    }
}

impl Limits<f64> {
    /// Around all the numbers that round to this one.
    fn around_real(value: Value) -> Self {
        Self {
            lower: value.number().map(f64::next_down),
            upper: value.number().map(f64::next_up),
        }
    }
}

impl Limits<i128> {
    /// Around all the integers that [`Field::whole`] makes equal to the value, within a type's range.
    fn around_whole(value: Value, least: i128, greatest: i128) -> Self {
        let Self { lower, upper } = match value {
            Value::Integer(integer) if integer != i64::MIN => Self::at(Some(integer.into())),
            _ => Limits::around_real(value).and_then(|real| Some(real as i128)),
        };
        Self {
            lower: lower.map(|lower| lower.clamp(least, greatest)),
            upper: (upper.filter(|&upper| upper != i128::MAX)).map(|it| it.clamp(least, greatest)),
        }
    }
}

/// One search of an index.
struct Query<'a, T> {
    /// By column. All of them must hold.
    limits: &'a [(usize, Limits<T>)],
    backward: bool,
    connection: &'a Connection,
    session: &'a Session,
}

/// A kind of index.
trait Source: 'static {
    type Limit: Clone + Eq + Hash;

    fn columns(&self) -> Vec<SourceColumn>;

    fn len(&self) -> u64;

    /// The column that it can be read in the order of, both ways. Its values seldom repeat.
    fn sorted_by(&self) -> Option<usize> {
        None
    }

    /// Whatever is at least `value` in SQL is at least the lower limit, and the same from above.
    fn limits(&self, column: usize, value: Value) -> Limits<Self::Limit>;

    /// Limits for `=`, where narrower ones can be given.
    fn limits_of_equal(&self, column: usize, value: Value) -> Limits<Self::Limit> {
        self.limits(column, value)
    }

    fn read(&self, query: Query<Self::Limit>) -> Result<Records>;
}

/// The records of an adaptive index, which may hold one entry several times.
fn adaptive_records<K: PartialEq + 'static>(
    entries: impl Iterator<Item = remanent::Result<(K, u64)>> + 'static,
    field: impl Fn(&K) -> Result<Field> + 'static,
) -> Records {
    let (mut last, mut repeats) = (None, 0u64);
    Box::new(entries.map(move |entry| {
        let entry = entry?;
        repeats = if last.as_ref() == Some(&entry) {
            repeats + 1
        } else {
            0
        };
        let (row, value) = (entry.1, field(&entry.0)?);
        last = Some(entry);
        let mut identity = [row.to_be_bytes(), repeats.to_be_bytes()].concat();
        crate::stored::row::push(&mut identity, value.value());
        Ok(vec![Field::whole(row.into()), value, Field::Blob(identity)])
    }))
}

pub fn connect(connection: &Rc<Connection>, path: &Path, name: &str) -> Result<Rc<dyn Table>> {
    let session = connection.session(path, Access::Read)?;
    let pool = &session.lease.pool;
    let indexes = pool.indexes();
    let Some(index) = indexes.iter().find(|index| index.name == name) else {
        let names: Vec<_> = indexes.iter().map(|index| &index.name).collect();
        return Err(Error::sql(format!(
            "the pool {path:?} has no index {name:?}; it has {names:?}"
        )));
    };
    match index.kind {
        "map" => ExistingTable::connect(connection, &session, name, MapSource::open(pool, index)?),
        "elf" => {
            let elf = pool.open_elf(name, Cache::default())?;
            ExistingTable::connect(connection, &session, name, elf)
        }
        _ => match pool.open_adaptive_column(name) {
            Err(remanent::Error::TypeMismatch { .. }) => {
                let source = AdaptiveSource::open(pool, index)?;
                ExistingTable::connect(connection, &session, name, source)
            }
            column => ExistingTable::connect(connection, &session, name, column?),
        },
    }
}
