//! What a `CREATE VIRTUAL TABLE` says: the pool, and either columns or an index.

mod definitions;
mod tokens;

use std::path::PathBuf;

use remanent::Engine;

use crate::error::{Error, Result};
use crate::value::{Affinity, Collation};
use tokens::Tokens;

pub struct Arguments {
    pub pool: PathBuf,
    pub content: Content,
}

pub enum Content {
    Rows {
        schema: Schema,
        engine: Option<Engine>,
    },
    Index(String),
}

#[derive(Default)]
pub struct Schema {
    pub columns: Vec<Column>,
    pub key: Vec<KeyColumn>,
}

pub struct Column {
    pub name: String,
    pub declared_type: String,
    pub affinity: Affinity,
    pub collation: Collation,
    pub not_null: bool,
}

#[derive(Clone, Copy)]
pub struct KeyColumn {
    /// Its place in the table.
    pub column: usize,
    pub collation: Collation,
    pub descending: bool,
}

impl Arguments {
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        let (mut pool, mut engine, mut index, mut definitions) = (None, None, None, Vec::new());
        for argument in arguments {
            let mut tokens = Tokens::new(argument);
            let Some(name) = tokens.word().filter(|_| tokens.sign('=')) else {
                definitions.push(Tokens::new(argument));
                continue;
            };
            let option = match name.to_ascii_lowercase().as_str() {
                "pool" => &mut pool,
                "engine" => &mut engine,
                "index" => &mut index,
                _ => {
                    return Err(Error::sql(format!(
                        "unknown argument {name:?}; there are pool, engine and index"
                    )));
                }
            };
            if option.replace(option_value(name, tokens)?).is_some() {
                return Err(Error::sql(format!("the argument {name} is given twice")));
            }
        }
        let pool = pool.ok_or_else(|| Error::sql("the argument pool='FILE' is missing"))?;
        let content = match (index, definitions.is_empty()) {
            (Some(index), true) if engine.is_none() => Content::Index(index),
            (Some(_), _) => {
                return Err(Error::sql(
                    "index= reads an index that exists, so it takes no columns and no engine",
                ));
            }
            (None, true) => {
                return Err(Error::sql(
                    "give columns with a PRIMARY KEY, or index='NAME' for an index that exists",
                ));
            }
            (None, false) => Content::Rows {
                schema: definitions::parse(definitions)?,
                engine: engine.map(|engine| engine.parse()).transpose()?,
            },
        };
        let pool = pool.into();
        Ok(Self { pool, content })
    }
}

fn option_value(name: &str, mut tokens: Tokens) -> Result<String> {
    let value = match tokens.quoted() {
        Some(_) if !tokens.rest().is_empty() => return Err(tokens.expected("a comma")),
        Some(value) => value,
        None => tokens.rest().into(),
    };
    match value.is_empty() {
        true => Err(Error::sql(format!("the argument {name} is empty"))),
        false => Ok(value),
    }
}

pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn collate(collation: Collation, default: Collation) -> String {
    match collation == default {
        true => String::new(),
        false => format!(" COLLATE {}", collation.name()),
    }
}

impl Column {
    fn definition(&self, type_name: &str) -> String {
        let not_null = if self.not_null { " NOT NULL" } else { "" };
        let collation = collate(self.collation, Collation::Binary);
        format!("{} {type_name}{not_null}{collation}", quote(&self.name))
    }
}

impl Schema {
    /// The columns, as SQLite is told them.
    pub fn declarations(&self) -> impl Iterator<Item = String> {
        (self.columns.iter()).map(|column| column.definition(&column.declared_type))
    }

    /// One spelling, but for case, of all the schemas that behave alike. It is stored in the pool.
    pub fn canonical(&self) -> String {
        let columns = (self.columns.iter()).map(|column| column.definition(column.affinity.name()));
        let key = self.key.iter().map(|part| {
            let column = &self.columns[part.column];
            let collation = collate(part.collation, column.collation);
            let order = if part.descending { " DESC" } else { "" };
            format!("{}{collation}{order}", quote(&column.name))
        });
        let (columns, key): (Vec<_>, Vec<_>) = (columns.collect(), key.collect());
        format!("{}, PRIMARY KEY({})", columns.join(", "), key.join(", "))
    }
}
