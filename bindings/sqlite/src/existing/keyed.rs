//! Indexes on one key of a Rust type: maps, and adaptive indexes that are not on a column.

use std::ops::Bound::{self, Included, Unbounded};

use libsqlite3_sys as ffi;
use remanent::types::Type;
use remanent::{IndexInfo, Key, Map, Pool};

use super::{Field, Limits, Query, Records, Source, SourceColumn, adaptive_records, data};
use crate::error::{Error, Result};
use crate::value::Value;

type Keys<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// The keys that are within all the limits.
fn keys<'a>(query: &Query<'a, Vec<u8>>) -> Keys<'a> {
    let limits = || query.limits.iter().map(|(_, limits)| limits);
    let lower = limits().filter_map(|it| it.lower.as_deref()).max();
    let upper = limits().filter_map(|it| it.upper.as_deref()).min();
    (
        lower.map_or(Unbounded, Included),
        upper.map_or(Unbounded, Included),
    )
}

fn column(name: &str, stored: &Type, is_indexed: bool) -> SourceColumn {
    SourceColumn {
        name: name.into(),
        affinity: data::affinity(stored),
        is_indexed,
    }
}

fn decode(index: &str, stored: &Type, bytes: &[u8]) -> Result<Field> {
    stored.decode(bytes).map(data::field).ok_or_else(|| {
        let message = format!("index {index:?} holds bytes that are not of its type");
        Error::new(ffi::SQLITE_CORRUPT_VTAB, message)
    })
}

#[derive(Clone)]
pub struct MapSource {
    map: Map<[u8], [u8]>,
    key: Type,
    value: Type,
}

impl MapSource {
    pub fn open(pool: &Pool, index: &IndexInfo) -> Result<Self> {
        Ok(Self {
            map: pool.open_untyped(&index.name)?,
            key: data::type_named(&index.key_type),
            value: data::type_named(&index.value_type),
        })
    }

    fn record(&self, key: &[u8], value: &[u8]) -> Result<Vec<Field>> {
        Ok(vec![
            decode(self.map.name(), &self.key, key)?,
            decode(self.map.name(), &self.value, value)?,
            Field::Blob(key.into()),
        ])
    }
}

impl Source for MapSource {
    type Limit = Vec<u8>;

    fn columns(&self) -> Vec<SourceColumn> {
        vec![
            column("key", &self.key, true),
            column("value", &self.value, false),
        ]
    }

    fn len(&self) -> u64 {
        self.map.len()
    }

    fn sorted_by(&self) -> Option<usize> {
        data::is_sorted_alike(&self.key).then_some(0)
    }

    fn limits(&self, _: usize, value: Value) -> Limits<Vec<u8>> {
        data::limits(&self.key, value)
    }

    fn limits_of_equal(&self, _: usize, value: Value) -> Limits<Vec<u8>> {
        data::limits_of_equal(&self.key, value)
    }

    fn read(&self, query: Query<Vec<u8>>) -> Result<Records> {
        let mut entries = (query.session).range(query.connection, &self.map, keys(&query))?;
        let (source, backward) = (self.clone(), query.backward);
        Ok(Box::new(std::iter::from_fn(move || {
            let record = |key: &[u8], value: &[u8]| source.record(key, value);
            let entry = match backward {
                false => entries.next_with(record),
                true => entries.next_back_with(record),
            };
            entry.map(|entry| entry?)
        })))
    }
}

type Search = Box<dyn Fn(Keys) -> Records>;

pub struct AdaptiveSource {
    search: Search,
    key: Type,
    entries: u64,
}

/// An adaptive index opens only by its Rust type.
fn search<K>(pool: &Pool, name: &str, stored: Type) -> Result<Search>
where
    K: Key + remanent::Value<Owned = K> + 'static,
{
    let index = pool.open_adaptive::<K>(name)?;
    Ok(Box::new(move |(lower, upper)| {
        let [lower, upper] = [lower, upper].map(|bound| match bound {
            Included(bytes) => K::decode(bytes).map_or(Unbounded, Included),
            _ => Unbounded,
        });
        let encoded = |(key, row): (K, u64)| (key.encode().as_ref().to_vec(), row);
        let entries = index.range((lower, upper)).map(move |it| it.map(encoded));
        let (name, stored) = (index.name().to_string(), stored.clone());
        adaptive_records(entries, move |key| decode(&name, &stored, key))
    }))
}

impl AdaptiveSource {
    pub fn open(pool: &Pool, index: &IndexInfo) -> Result<Self> {
        let key = Type::from_name(&index.key_type);
        let open = match key {
            Some(Type::Bool) => search::<bool>,
            Some(Type::Char) => search::<char>,
            Some(Type::U8) => search::<u8>,
            Some(Type::U16) => search::<u16>,
            Some(Type::U32) => search::<u32>,
            Some(Type::U64) => search::<u64>,
            Some(Type::U128) => search::<u128>,
            Some(Type::I8) => search::<i8>,
            Some(Type::I16) => search::<i16>,
            Some(Type::I32) => search::<i32>,
            Some(Type::I64) => search::<i64>,
            Some(Type::I128) => search::<i128>,
            Some(Type::F32) => search::<f32>,
            Some(Type::F64) => search::<f64>,
            Some(Type::Text) => search::<String>,
            Some(Type::Bytes) => search::<Vec<u8>>,
            _ => {
                return Err(Error::sql(format!(
                    "the adaptive index {:?} has keys of the type {}; SQL reads only numbers, text and bytes",
                    index.name, index.key_type
                )));
            }
        };
        let key = data::type_named(&index.key_type);
        Ok(Self {
            search: open(pool, &index.name, key.clone())?,
            key,
            entries: index.entries,
        })
    }
}

impl Source for AdaptiveSource {
    type Limit = Vec<u8>;

    fn columns(&self) -> Vec<SourceColumn> {
        vec![SourceColumn::row(), column("key", &self.key, true)]
    }

    fn len(&self) -> u64 {
        self.entries
    }

    fn limits(&self, _: usize, value: Value) -> Limits<Vec<u8>> {
        data::limits(&self.key, value)
    }

    fn read(&self, query: Query<Vec<u8>>) -> Result<Records> {
        Ok((self.search)(keys(&query)))
    }
}
