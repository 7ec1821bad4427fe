//! What the catalog stores about a map.
//!
//! Seven fields: the kind of index, `map`; the name; the engine; the key's type name and width; the
//! value's. A width is decimal, or empty if it varies.

use std::fmt;

use super::Value;
use crate::catalogued::Parsed;
use crate::engine::{Engine, Setup};
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::limits::{self, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TypeInfo {
    pub name: String,
    pub width: Option<usize>,
}

impl TypeInfo {
    pub fn of<T: Value + ?Sized>() -> Self {
        Self {
            name: T::type_name(),
            width: T::WIDTH,
        }
    }

    pub fn parse(name: &str, width: &str) -> Option<Self> {
        Some(Self {
            name: name.into(),
            width: if width.is_empty() {
                None
            } else {
                Some(width.parse().ok()?)
            },
        })
    }

    /// Refuses an encoding of `len` bytes that has not the type's width, or is past `limit`.
    #[inline]
    pub fn admit(&self, index: &str, what: &'static str, len: usize, limit: usize) -> Result<()> {
        #[cold]
        fn wrong_width(index: &str, what: &str, len: usize, width: usize) -> Error {
            Error::invalid(format!(
                "index {index:?}: a {what} of {len} bytes, but its type's width is {width}"
            ))
        }
        match self.width {
            Some(width) if width == len => Ok(()),
            Some(width) => Err(wrong_width(index, what, len, width)),
            None => limits::enforce(index, what, len, limit),
        }
    }

    pub fn width_text(&self) -> String {
        self.width
            .map(|width| width.to_string())
            .unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MapDescriptor {
    pub name: String,
    pub engine: Engine,
    pub key: TypeInfo,
    pub value: TypeInfo,
}

impl MapDescriptor {
    pub const KIND: &str = "map";

    pub fn validate(&self) -> Result<()> {
        for name in [&self.name, &self.key.name, &self.value.name] {
            limits::enforce(&self.name, "name", name.len(), MAX_NAME_BYTES)?;
        }
        limits::enforce(
            &self.name,
            "key",
            self.key.width.unwrap_or(0),
            MAX_KEY_BYTES,
        )?;
        limits::enforce(
            &self.name,
            "value",
            self.value.width.unwrap_or(0),
            MAX_VALUE_BYTES,
        )
    }

    pub fn setup(&self, entry: Entry) -> Setup {
        Setup {
            name: self.name.clone(),
            root: entry.root(),
            key_width: self.key.width,
            value_width: self.value.width,
        }
    }

    pub fn from_fields(fields: &[&str]) -> Parsed<Self> {
        let [Self::KIND, name, engine, key, key_width, value, value_width] = *fields else {
            return Ok(None);
        };
        let engine = engine
            .parse()
            .map_err(|_| format!("the engine {engine:?}"))?;
        let types = TypeInfo::parse(key, key_width).zip(TypeInfo::parse(value, value_width));
        let descriptor = types.map(|(key, value)| Self {
            name: name.into(),
            engine,
            key,
            value,
        });
        Ok(descriptor.filter(|descriptor| descriptor.validate().is_ok()))
    }

    /// Fails unless `requested` describes this index.
    pub fn expect(&self, requested: &Self) -> Result<()> {
        if self == requested {
            return Ok(());
        }
        let (mut stored, mut asked) = (self.to_string(), requested.to_string());
        if stored == asked {
            stored += &format!(" of widths {:?} and {:?}", self.key.width, self.value.width);
            asked += &format!(
                " of widths {:?} and {:?}",
                requested.key.width, requested.value.width
            );
        }
        Err(Error::TypeMismatch {
            index: self.name.clone(),
            stored,
            requested: asked,
        })
    }
}

impl fmt::Display for MapDescriptor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "a {} Map<{}, {}>",
            self.engine,
            self.key.name.escape_debug(),
            self.value.name.escape_debug()
        )
    }
}
