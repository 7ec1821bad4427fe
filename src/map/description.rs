//! What the catalog stores about a map.
//!
//! Seven text fields, each behind a byte that gives its length: the kind of index, `map`; the name;
//! the engine; the key's type name and width; the value's. A width is decimal, or empty if it
//! varies.

use std::fmt;

use super::Value;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES};
use crate::medium::{Memory, Offset};

const KIND: &str = "map";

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

    fn parse(name: &str, width: &str) -> Option<Self> {
        Some(Self {
            name: name.into(),
            width: if width.is_empty() {
                None
            } else {
                Some(width.parse().ok()?)
            },
        })
    }

    fn width_text(&self) -> String {
        self.width
            .map(|width| width.to_string())
            .unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Description {
    pub name: String,
    pub engine: Engine,
    pub key: TypeInfo,
    pub value: TypeInfo,
}

impl Description {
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

    pub fn fields(&self) -> [String; 7] {
        let Self {
            name,
            engine,
            key,
            value,
        } = self;
        [
            KIND.into(),
            name.clone(),
            engine.to_string(),
            key.name.clone(),
            key.width_text(),
            value.name.clone(),
            value.width_text(),
        ]
    }

    /// `Ok(None)` if the fields are malformed; `Err` with what they need if they are too new.
    pub fn from_fields(fields: &[&str]) -> Result<Option<Self>, String> {
        let [KIND, name, engine, key, key_width, value, value_width] = *fields else {
            return match fields.first() {
                Some(&kind) if kind != KIND => Err(format!("the index kind {kind:?}")),
                _ => Ok(None),
            };
        };
        let engine = engine
            .parse()
            .map_err(|_| format!("the engine {engine:?}"))?;
        let types = TypeInfo::parse(key, key_width).zip(TypeInfo::parse(value, value_width));
        let description = types.map(|(key, value)| Self {
            name: name.into(),
            engine,
            key,
            value,
        });
        Ok(description.filter(|description| description.validate().is_ok()))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.fields()
            .iter()
            .flat_map(|field| [field.len() as u8].into_iter().chain(field.bytes()))
            .collect()
    }

    pub fn from_bytes(memory: &Memory, at: Offset, mut bytes: &[u8]) -> Result<Self> {
        let malformed = || memory.corrupt(at, "an index's description is malformed");
        let mut fields = Vec::new();
        while let Some(&len) = bytes.split_off_first() {
            let field = bytes
                .split_off(..usize::from(len))
                .and_then(|field| str::from_utf8(field).ok());
            fields.push(field.ok_or_else(malformed)?);
        }
        let parsed = Self::from_fields(&fields);
        parsed
            .map_err(|needs| Error::UnsupportedVersion {
                path: memory.path().into(),
                needs,
            })?
            .ok_or_else(malformed)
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

impl fmt::Display for Description {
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
