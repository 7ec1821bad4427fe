//! A map of any built-in types behind one interface that speaks text.

use std::ops::Bound::{Excluded, Included, Unbounded};

use remanent::{IndexInfo, MAX_KEY_BYTES, Map, Pool};

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};
use crate::pools;
use crate::scalar::Notation;

pub type TextEntry = (Vec<u8>, Vec<u8>);
pub type TextEntries<'a> = Box<dyn DoubleEndedIterator<Item = Outcome<TextEntry>> + 'a>;

/// The keys that satisfy all of these.
pub struct Selection<'a> {
    pub from: Option<&'a [u8]>,
    pub to: Option<&'a [u8]>,
    pub prefix: Option<&'a [u8]>,
}

/// How the entries of a map are written.
pub struct Notations {
    pub key: Notation,
    pub value: Notation,
}

impl Notations {
    pub fn of(index: &IndexInfo) -> Outcome<Self> {
        let notation = |part, type_name: &str| {
            Notation::of(type_name).ok_or_else(|| {
                Failure::new(format_args!(
                    "{} has {part} of type {type_name}, and this verb handles only the built-in types \
                     other than Serde; use `dump` or the library",
                    excerpt(&index.name)
                ))
            })
        };
        Ok(Self {
            key: notation("keys", &index.key_type)?,
            value: notation("values", &index.value_type)?,
        })
    }
}

pub struct TextMap {
    map: Map<[u8], [u8]>,
    notations: Notations,
}

/// Opens a map that exists, with the types that it was stored with.
pub fn open(pool: &Pool, name: &str) -> Outcome<TextMap> {
    let index = pools::find(pool, name).ok_or_else(|| pools::no_such_index(pool, name))?;
    if index.kind != "map" {
        return Err(Failure::new(format_args!(
            "{} is an {} index, not a map; use `query`",
            excerpt(name),
            index.kind
        )));
    }
    Ok(TextMap {
        notations: Notations::of(&index)?,
        map: pool.open_untyped(name)?,
    })
}

pub fn key_not_found(map: &str, key: &[u8]) -> Failure {
    let (map, key) = (excerpt(map), excerpt(&String::from_utf8_lossy(key)));
    Failure::KeyNotFound(format!("key {key} not found in {map}"))
}

pub fn check_key_length(key: &[u8]) -> Outcome {
    match key.len() {
        ..=MAX_KEY_BYTES => Ok(()),
        bytes => Err(Failure::new(format_args!(
            "the key has {bytes} bytes, over the limit of {MAX_KEY_BYTES}"
        ))),
    }
}

impl TextMap {
    pub fn notations(&self) -> &Notations {
        &self.notations
    }

    pub fn put(&self, key: &[u8], value: &[u8]) -> Outcome {
        let key = self.notations.key.read(key, "key")?;
        check_key_length(&key)?;
        let value = self.notations.value.read(value, "value")?;
        Ok(self.map.insert(&key, &value)?)
    }

    pub fn get(&self, key: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let value = self.map.get(&self.notations.key.read(key, "key")?)?;
        let show = |value| self.show(&self.notations.value, "value", value);
        value.map(show).transpose()
    }

    pub fn del(&self, key: &[u8]) -> Outcome<bool> {
        Ok(self.map.remove(&self.notations.key.read(key, "key")?)?)
    }

    pub fn scan(&self, selection: &Selection) -> Outcome<TextEntries<'_>> {
        let [from, to] = selection.ends(&self.notations.key)?;
        let range = (
            from.map_or(Unbounded, Included),
            to.map_or(Unbounded, Excluded),
        );
        Ok(Box::new(self.map.range(range).map(|entry| {
            let (key, value) = entry?;
            Ok((
                self.show(&self.notations.key, "key", key)?,
                self.show(&self.notations.value, "value", value)?,
            ))
        })))
    }

    fn show(&self, notation: &Notation, role: &str, encoded: Vec<u8>) -> Outcome<Vec<u8>> {
        notation.show(encoded).ok_or_else(|| {
            Failure::new(format_args!(
                "{} has a {role} that is not of its type, {}; use `dump` to see the bytes",
                excerpt(self.map.name()),
                notation.type_name
            ))
        })
    }
}

impl Selection<'_> {
    /// The encodings of the least key selected and of the least key above those selected.
    fn ends(&self, keys: &Notation) -> Outcome<[Option<Vec<u8>>; 2]> {
        let read = |text, role| keys.read(text, role).map(Vec::from);
        let from = self.from.map(|key| read(key, "--from key")).transpose()?;
        let to = self.to.map(|key| read(key, "--to key")).transpose()?;
        let Some(prefix) = self.prefix else {
            return Ok([from, to]);
        };
        if !keys.is_verbatim() {
            return Err(Failure::new(format_args!(
                "--prefix needs text keys, and this map's are {}; use --from and --to",
                keys.type_name
            )));
        }
        let start = read(prefix, "prefix")?;
        let last = start.iter().rposition(|&byte| byte != u8::MAX);
        let end = last.map(|at| [&start[..at], &[start[at] + 1]].concat());
        Ok([from.max(Some(start)), to.into_iter().chain(end).min()])
    }
}
