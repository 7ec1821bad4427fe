//! Keys and values whose types are known only at run time, for tools that open other programs' maps.
//!
//! ```
//! use remanent::types::{Datum, Type};
//! # let dir = tempfile::tempdir()?;
//! # let pool = remanent::Pool::create(dir.path().join("shop.pool"))?;
//! pool.map::<(String, i32), f64>("orders")?.insert(&("Ada".into(), 7), &9.5)?;
//!
//! let index = &pool.indexes()[0];
//! let key_type = Type::from_name(&index.key_type).unwrap();
//! let value_type = Type::from_name(&index.value_type).unwrap();
//! let orders = pool.open_untyped(&index.name)?;
//!
//! let key = key_type.parse("(Ada, 7)").unwrap();
//! assert_eq!(key.to_string(), r#"("Ada", 7)"#);
//! let value = orders.get(&key_type.encode(&key).unwrap())?.unwrap();
//! assert_eq!(value_type.decode(&value), Some(Datum::F64(9.5)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod encoding;
mod name;
mod parse;
mod print;

/// One of the built-in types of keys and values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// `()`.
    Unit,
    /// `bool`.
    Bool,
    /// `char`.
    Char,
    /// `u8`.
    U8,
    /// `u16`.
    U16,
    /// `u32`.
    U32,
    /// `u64`.
    U64,
    /// `u128`.
    U128,
    /// `i8`.
    I8,
    /// `i16`.
    I16,
    /// `i32`.
    I32,
    /// `i64`.
    I64,
    /// `i128`.
    I128,
    /// `f32`.
    F32,
    /// `f64`.
    F64,
    /// `str` and `String`.
    Text,
    /// `[u8]` and `Vec<u8>`.
    Bytes,
    /// `[u8; N]`, with its length.
    Array(usize),
    /// An `Option` of this.
    Option(Box<Type>),
    /// A tuple of these.
    Tuple(Vec<Type>),
}

/// A key or a value of some [`Type`]. It displays as text that [`Type::parse`] reads back exactly.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Datum {
    /// `()`.
    Unit,
    /// A `bool`.
    Bool(bool),
    /// A `char`.
    Char(char),
    /// An unsigned integer of any width.
    Unsigned(u128),
    /// A signed integer of any width.
    Signed(i128),
    /// An `f32`.
    F32(f32),
    /// An `f64`.
    F64(f64),
    /// Text.
    Text(String),
    /// A byte string or an array of bytes.
    Bytes(Vec<u8>),
    /// An `Option`.
    Option(Option<Box<Datum>>),
    /// The fields of a tuple.
    Tuple(Vec<Datum>),
}

/// The quiet NaNs with no sign and no payload. Rust does not promise the bits of its own constants.
const PLAIN_NAN_32: u32 = 0x7fc0_0000;
const PLAIN_NAN_64: u64 = 0x7ff8_0000_0000_0000;
