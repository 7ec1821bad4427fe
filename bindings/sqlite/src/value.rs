//! SQL values, and the rules by which a column converts and compares them.

/// 2^63, the first real past the integers.
pub const PAST_INTEGERS: f64 = -(i64::MIN as f64);

/// Text is bytes, since SQLite allows zero bytes and invalid UTF-8 in it. No real is NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(&'a [u8]),
    Blob(&'a [u8]),
}

impl Value<'_> {
    /// The nearest real, if this is a number.
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Real(real) => Some(real),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Affinity {
    Blob,
    Text,
    Numeric,
    Integer,
    Real,
}

impl Affinity {
    /// By SQLite's five rules for a declared type.
    pub fn of(declared_type: &str) -> Self {
        let name = declared_type.to_ascii_uppercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        if has(&["INT"]) {
            Self::Integer
        } else if has(&["CHAR", "CLOB", "TEXT"]) {
            Self::Text
        } else if has(&["BLOB"]) || name.is_empty() {
            Self::Blob
        } else if has(&["REAL", "FLOA", "DOUB"]) {
            Self::Real
        } else {
            Self::Numeric
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Blob => "BLOB",
            Self::Text => "TEXT",
            Self::Numeric => "NUMERIC",
            Self::Integer => "INTEGER",
            Self::Real => "REAL",
        }
    }

    /// A comparison with such a column always converts the other side. With any other column it
    /// depends on the other side's affinity, which SQLite does not tell a virtual table.
    pub fn is_numeric(self) -> bool {
        !matches!(self, Self::Blob | Self::Text)
    }

    /// The conversion that is safe for a value that is compared with such a column.
    pub fn of_bounds(self) -> Self {
        if self.is_numeric() {
            Self::Numeric
        } else {
            Self::Blob
        }
    }

    /// Converts between integers and reals. Conversions from and to text are left to SQLite.
    #[inline]
    pub fn convert_number(self, value: Value<'_>) -> Value<'_> {
        match (self, value) {
            (Self::Real, Value::Integer(integer)) => Value::Real(integer as f64),
            // SQLite stores a whole real as an integer, so -0.0 loses its sign.
            (Self::Real, Value::Real(real)) => Value::Real(real + 0.0),
            (Self::Numeric | Self::Integer, Value::Real(real))
                if real.abs() < PAST_INTEGERS && real as i64 as f64 == real =>
            {
                Value::Integer(real as i64)
            }
            _ => value,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Collation {
    #[default]
    Binary,
    NoCase,
    RTrim,
}

impl Collation {
    pub fn named(name: &[u8]) -> Option<Self> {
        [Self::Binary, Self::NoCase, Self::RTrim]
            .into_iter()
            .find(|collation| name.eq_ignore_ascii_case(collation.name().as_bytes()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Binary => "BINARY",
            Self::NoCase => "NOCASE",
            Self::RTrim => "RTRIM",
        }
    }
}
