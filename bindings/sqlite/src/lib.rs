//! A loadable SQLite extension whose tables live in remanent pools. `docs/sql.md` is its manual.
//!
//! Only `edge` speaks C. It turns SQLite's callbacks into calls of the traits in `table`.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod edge;
mod error;
mod existing;
mod pools;
mod schema;
mod stored;
mod table;
mod transaction;
mod value;
