//! Column definitions and the primary key. SQLite enforces no constraint for a virtual table, so
//! whatever is not understood here is refused.

use super::tokens::Tokens;
use super::{Column, KeyColumn, Schema};
use crate::error::{Error, Result};
use crate::table::IDENTITY;
use crate::value::{Affinity, Collation};

const TABLE_CONSTRAINTS: [&str; 5] = ["CONSTRAINT", "PRIMARY", "UNIQUE", "CHECK", "FOREIGN"];
const COLUMN_CONSTRAINTS: [&str; 5] = ["CONSTRAINT", "PRIMARY", "NOT", "NULL", "COLLATE"];
const UNSUPPORTED: [&str; 11] = [
    "AS",
    "AUTOINCREMENT",
    "CHECK",
    "DEFAULT",
    "DEFERRABLE",
    "FOREIGN",
    "GENERATED",
    "HIDDEN",
    "ON",
    "REFERENCES",
    "UNIQUE",
];

/// A column of the key, before its name is looked up.
struct KeyTerm {
    name: String,
    collation: Option<Collation>,
    descending: bool,
}

pub fn parse(definitions: Vec<Tokens>) -> Result<Schema> {
    let (mut schema, mut keys) = (Schema::default(), Vec::new());
    for mut tokens in definitions {
        if tokens.peek(&TABLE_CONSTRAINTS).is_some() {
            keys.push(primary_key(&mut tokens)?);
        } else {
            schema.columns.push(column(&mut tokens, &mut keys)?);
        }
        if !tokens.rest().is_empty() {
            return Err(refusal(tokens));
        }
    }
    if keys.len() > 1 {
        return Err(Error::sql("the table has more than one PRIMARY KEY"));
    }
    let terms = keys.pop();
    for term in terms.ok_or_else(|| Error::sql("the table needs a PRIMARY KEY"))? {
        add_to_key(&mut schema, term)?;
    }
    Ok(schema)
}

fn add_to_key(schema: &mut Schema, term: KeyTerm) -> Result<()> {
    let name = &term.name;
    let found = (schema.columns.iter()).position(|column| column.name.eq_ignore_ascii_case(name));
    let column =
        found.ok_or_else(|| Error::sql(format!("no such column in the PRIMARY KEY: {name}")))?;
    if schema.key.iter().any(|part| part.column == column) {
        return Err(Error::sql(format!("{name} is in the PRIMARY KEY twice")));
    }
    schema.columns[column].not_null = true;
    schema.key.push(KeyColumn {
        column,
        collation: term.collation.unwrap_or(schema.columns[column].collation),
        descending: term.descending,
    });
    Ok(())
}

fn refusal(tokens: Tokens) -> Error {
    let feature = match tokens.peek(&UNSUPPORTED) {
        Some("AS" | "GENERATED") => "a GENERATED column",
        Some("FOREIGN" | "REFERENCES" | "DEFERRABLE") => "a FOREIGN KEY",
        Some("ON") => "ON CONFLICT",
        Some(keyword) => keyword,
        None => return tokens.expected("NOT NULL, COLLATE, PRIMARY KEY or a comma"),
    };
    Error::sql(format!(
        "{feature} is not supported in a remanent table, near {:?}",
        tokens.rest()
    ))
}

fn column(tokens: &mut Tokens, keys: &mut Vec<Vec<KeyTerm>>) -> Result<Column> {
    let name = tokens.name()?;
    if name.eq_ignore_ascii_case(IDENTITY) {
        return Err(Error::sql(format!("the column name {name} is reserved")));
    }
    let declared_type = declared_type(tokens)?;
    let mut column = Column {
        name,
        affinity: Affinity::of(&declared_type),
        declared_type,
        collation: Collation::Binary,
        not_null: false,
    };
    loop {
        if tokens.keywords(&["CONSTRAINT"]) {
            tokens.name()?;
        } else if tokens.keywords(&["NOT", "NULL"]) {
            column.not_null = true;
        } else if tokens.keywords(&["PRIMARY", "KEY"]) {
            keys.push(vec![KeyTerm {
                name: column.name.clone(),
                collation: None,
                descending: is_descending(tokens),
            }]);
        } else if let Some(collation) = collation(tokens)? {
            column.collation = collation;
        } else if !tokens.keywords(&["NULL"]) && !tokens.keywords(&["DEFAULT", "NULL"]) {
            return Ok(column);
        }
    }
}

/// Words, and perhaps one or two sizes. SQLite checks it again when the table is declared.
fn declared_type(tokens: &mut Tokens) -> Result<String> {
    let mut words = Vec::new();
    while (tokens
        .peek(&COLUMN_CONSTRAINTS)
        .or(tokens.peek(&UNSUPPORTED)))
    .is_none()
        && let Some(word) = tokens.word()
    {
        words.push(word);
    }
    let mut name = words.join(" ");
    if !words.is_empty() && tokens.sign('(') {
        let mut sizes = Vec::new();
        while sizes.is_empty() || tokens.sign(',') {
            sizes.push(tokens.word().ok_or_else(|| tokens.expected("a size"))?);
        }
        tokens.require(')')?;
        name += &format!("({})", sizes.join(","));
    }
    Ok(name)
}

fn primary_key(tokens: &mut Tokens) -> Result<Vec<KeyTerm>> {
    if tokens.keywords(&["CONSTRAINT"]) {
        tokens.name()?;
    }
    if !tokens.keywords(&["PRIMARY", "KEY"]) {
        return Err(refusal(*tokens));
    }
    tokens.require('(')?;
    let mut terms = Vec::new();
    while terms.is_empty() || tokens.sign(',') {
        terms.push(KeyTerm {
            name: tokens.name()?,
            collation: collation(tokens)?,
            descending: is_descending(tokens),
        });
    }
    tokens.require(')').map(|()| terms)
}

fn collation(tokens: &mut Tokens) -> Result<Option<Collation>> {
    if !tokens.keywords(&["COLLATE"]) {
        return Ok(None);
    }
    let name = tokens.name()?;
    Collation::named(name.as_bytes()).map(Some).ok_or_else(|| {
        Error::sql(format!(
            "the collation {name} is not supported; there are BINARY, NOCASE and RTRIM"
        ))
    })
}

fn is_descending(tokens: &mut Tokens) -> bool {
    !tokens.keywords(&["ASC"]) && tokens.keywords(&["DESC"])
}
