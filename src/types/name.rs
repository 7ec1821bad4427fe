//! Reading a stored type name.

use super::Type;
use crate::MAX_NAME_BYTES;

impl Type {
    /// The type that is stored under a name, such as [`IndexInfo::key_type`](crate::IndexInfo::key_type).
    /// `None` if it is or holds a `Serde` or a program's own type.
    pub fn from_name(mut name: &str) -> Option<Self> {
        // No stored name is longer, and this bounds the recursion.
        if name.len() > MAX_NAME_BYTES {
            return None;
        }
        take_type(&mut name).filter(|_| name.is_empty())
    }
}

const SIMPLE: [(&str, Type); 17] = [
    ("()", Type::Unit),
    ("bool", Type::Bool),
    ("char", Type::Char),
    ("u8", Type::U8),
    ("u16", Type::U16),
    ("u32", Type::U32),
    ("u64", Type::U64),
    ("u128", Type::U128),
    ("i8", Type::I8),
    ("i16", Type::I16),
    ("i32", Type::I32),
    ("i64", Type::I64),
    ("i128", Type::I128),
    ("f32", Type::F32),
    ("f64", Type::F64),
    ("str", Type::Text),
    ("[u8]", Type::Bytes),
];

fn take_type(rest: &mut &str) -> Option<Type> {
    if let Some((_, simple)) = SIMPLE.into_iter().find(|(name, _)| skip(rest, name)) {
        Some(simple)
    } else if skip(rest, "[u8; ") {
        let (digits, after) = rest.split_once(']')?;
        *rest = after;
        let len: usize = digits.parse().ok()?;
        (len.to_string() == digits).then_some(Type::Array(len))
    } else if skip(rest, "Option<") {
        let content = take_type(rest)?;
        skip(rest, ">").then(|| Type::Option(content.into()))
    } else if skip(rest, "(") {
        let mut fields = vec![take_type(rest)?];
        while skip(rest, ", ") {
            fields.push(take_type(rest)?);
        }
        skip(rest, ")").then_some(Type::Tuple(fields))
    } else {
        None
    }
}

fn skip(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix)
        .map(|after| *rest = after)
        .is_some()
}
