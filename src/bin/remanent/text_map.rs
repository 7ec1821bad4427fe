//! A map of any built-in scalar types behind one interface that speaks text.
//!
//! The methods here are compiled once for each pair of types, so they only convert and delegate.

use std::borrow::Borrow;
use std::ops::Bound;

use remanent::{IndexInfo, Key, Map, Pool};

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};
use crate::pools;
use crate::scalar::Scalar;

pub type TextEntry = (Vec<u8>, Vec<u8>);
pub type TextEntries = Box<dyn DoubleEndedIterator<Item = remanent::Result<TextEntry>>>;

/// The keys that satisfy all of these.
pub struct Selection<'a> {
    pub from: Option<&'a [u8]>,
    pub to: Option<&'a [u8]>,
    pub prefix: Option<&'a [u8]>,
}

pub trait TextMap {
    fn put(&self, key: &[u8], value: &[u8]) -> Outcome;
    fn get(&self, key: &[u8]) -> Outcome<Option<Vec<u8>>>;
    fn del(&self, key: &[u8]) -> Outcome<bool>;
    fn scan(&self, selection: &Selection) -> Outcome<TextEntries>;
}

/// Opens a map that exists, with the types that it was stored with.
pub fn open(pool: &Pool, name: &str) -> Outcome<Box<dyn TextMap>> {
    let index = pools::find(pool, name).ok_or_else(|| pools::no_such_index(pool, name))?;
    if index.kind != "map" {
        return Err(Failure::new(format_args!(
            "{} is an {} index, not a map; use `query`",
            excerpt(name),
            index.kind
        )));
    }
    match index.key_type.as_str() {
        "u32" => with_key::<u32>(pool, &index),
        "u64" => with_key::<u64>(pool, &index),
        "i64" => with_key::<i64>(pool, &index),
        "u128" => with_key::<u128>(pool, &index),
        "str" => with_key::<str>(pool, &index),
        "[u8]" => with_key::<[u8]>(pool, &index),
        other => Err(unsupported(name, "keys", other)),
    }
}

pub fn key_not_found(map: &str, key: &[u8]) -> Failure {
    let (map, key) = (excerpt(map), excerpt(&String::from_utf8_lossy(key)));
    Failure::KeyNotFound(format!("key {key} not found in {map}"))
}

fn with_key<K: Scalar + Key + ?Sized>(pool: &Pool, index: &IndexInfo) -> Outcome<Box<dyn TextMap>> {
    let name = index.name.as_str();
    Ok(match index.value_type.as_str() {
        "u32" => Box::new(pool.open_map::<K, u32>(name)?),
        "u64" => Box::new(pool.open_map::<K, u64>(name)?),
        "i64" => Box::new(pool.open_map::<K, i64>(name)?),
        "u128" => Box::new(pool.open_map::<K, u128>(name)?),
        "str" => Box::new(pool.open_map::<K, str>(name)?),
        "[u8]" => Box::new(pool.open_map::<K, [u8]>(name)?),
        "()" => Box::new(pool.open_map::<K, ()>(name)?),
        other => return Err(unsupported(name, "values", other)),
    })
}

fn unsupported(map: &str, part: &str, type_name: &str) -> Failure {
    Failure::new(format_args!(
        "{} has {part} of type {type_name}, and this verb handles only integers, text and bytes; \
         use `dump` or the library",
        excerpt(map)
    ))
}

impl<K: Scalar + Key + ?Sized, V: Scalar + ?Sized> TextMap for Map<K, V> {
    fn put(&self, key: &[u8], value: &[u8]) -> Outcome {
        let (key, value) = (K::from_text(key, "key")?, V::from_text(value, "value")?);
        Ok(self.insert(key.borrow(), value.borrow())?)
    }

    fn get(&self, key: &[u8]) -> Outcome<Option<Vec<u8>>> {
        Ok(Map::get(self, K::from_text(key, "key")?.borrow())?.map(V::into_text))
    }

    fn del(&self, key: &[u8]) -> Outcome<bool> {
        Ok(self.remove(K::from_text(key, "key")?.borrow())?)
    }

    fn scan(&self, selection: &Selection) -> Outcome<TextEntries> {
        let [from, to] = selection.ends::<K>()?;
        let from: Bound<&K> = from
            .as_ref()
            .map_or(Bound::Unbounded, |key| Bound::Included(key.borrow()));
        let to: Bound<&K> = to
            .as_ref()
            .map_or(Bound::Unbounded, |key| Bound::Excluded(key.borrow()));
        let as_text = |(key, value)| (K::into_text(key), V::into_text(value));
        Ok(Box::new(
            self.range((from, to)).map(move |entry| entry.map(as_text)),
        ))
    }
}

impl Selection<'_> {
    /// The least key selected and the least key above those selected.
    fn ends<K: Scalar + ?Sized>(&self) -> Outcome<[Option<K::Owned>; 2]> {
        let parse =
            |text: Option<&[u8]>, role| text.map(|text| K::from_text(text, role)).transpose();
        let (from, to) = (parse(self.from, "--from key")?, parse(self.to, "--to key")?);
        let Some(prefix) = self.prefix else {
            return Ok([from, to]);
        };
        let (start, end) = K::prefix_range(prefix)?;
        Ok([from.max(Some(start)), to.into_iter().chain(end).min()])
    }
}
