//! How keys and values become bytes. The encodings and type names are part of the format.

use smallvec::SmallVec;

/// A type that a map can store.
///
/// ```
/// # use remanent::{Pool, Value};
/// #[derive(Debug, PartialEq)]
/// struct Celsius(f32);
///
/// impl Value for Celsius {
///     type Owned = Self;
///     const WIDTH: Option<usize> = Some(4);
///
///     fn type_name() -> String {
///         "weather::Celsius".into()
///     }
///     fn encode(&self) -> impl AsRef<[u8]> {
///         self.0.to_le_bytes()
///     }
///     fn decode(bytes: &[u8]) -> Option<Self> {
///         Some(Self(f32::from_le_bytes(bytes.try_into().ok()?)))
///     }
/// }
///
/// # let dir = tempfile::tempdir()?;
/// # let pool = Pool::create(dir.path().join("weather.pool"))?;
/// let readings = pool.map::<str, Celsius>("readings")?;
/// readings.insert("Oslo", &Celsius(-3.5))?;
/// assert_eq!(readings.get("Oslo")?, Some(Celsius(-3.5)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Value: 'static {
    /// What reading gives: the type itself, or `String` for `str`.
    type Owned;

    /// The length of every encoding, or `None` if it varies. Maps whose keys and values both have
    /// a width of at most 8 are the fastest and smallest.
    const WIDTH: Option<usize>;

    /// A name that is stored with the map, and must match whenever it is opened.
    fn type_name() -> String;

    /// The bytes to store.
    fn encode(&self) -> impl AsRef<[u8]>;

    /// The reverse of [`encode`](Value::encode), or `None` for bytes that it cannot have made.
    fn decode(bytes: &[u8]) -> Option<Self::Owned>;

    /// Like [`decode`](Value::decode), for types that can keep the buffer.
    fn decode_vec(bytes: Vec<u8>) -> Option<Self::Owned> {
        Self::decode(&bytes)
    }
}

/// A type that a map can be ordered by. Keys sort as their encodings do, byte by byte.
pub trait Key: Value {}

/// A sized type whose [`Value::WIDTH`] is `Some`, so that it can be part of a tuple.
pub trait FixedWidth: Value<Owned = Self> + Sized {}

/// Big-endian, with the sign bit flipped, sorts in natural order.
macro_rules! integers {
    ($($integer:ident),*) => {$(
        impl Value for $integer {
            type Owned = Self;
            const WIDTH: Option<usize> = Some(size_of::<Self>());

            fn type_name() -> String {
                stringify!($integer).into()
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                (self ^ Self::MIN).to_be_bytes()
            }

            #[inline]
            fn decode(bytes: &[u8]) -> Option<Self> {
                Some(Self::from_be_bytes(bytes.try_into().ok()?) ^ Self::MIN)
            }
        }

        impl Key for $integer {}
        impl FixedWidth for $integer {}
    )*};
}

integers!(u32, u64, i64, u128);

impl Value for () {
    type Owned = Self;
    const WIDTH: Option<usize> = Some(0);

    fn type_name() -> String {
        "()".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        []
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        bytes.is_empty().then_some(())
    }
}

impl Value for [u8] {
    type Owned = Vec<u8>;
    const WIDTH: Option<usize> = None;

    fn type_name() -> String {
        "[u8]".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        self
    }

    fn decode(bytes: &[u8]) -> Option<Vec<u8>> {
        Some(bytes.to_vec())
    }

    fn decode_vec(bytes: Vec<u8>) -> Option<Vec<u8>> {
        Some(bytes)
    }
}

impl Key for [u8] {}

impl Value for str {
    type Owned = String;
    const WIDTH: Option<usize> = None;

    fn type_name() -> String {
        "str".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        self
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Option<String> {
        Self::decode_vec(bytes.to_vec())
    }

    #[inline]
    fn decode_vec(bytes: Vec<u8>) -> Option<String> {
        String::from_utf8(bytes).ok()
    }
}

impl Key for str {}

const fn width<T: FixedWidth>() -> usize {
    T::WIDTH.expect("a FixedWidth type must have a WIDTH")
}

/// The fields one after another.
macro_rules! tuples {
    ($(($($field:ident $index:tt),+))*) => {$(
        impl<$($field: FixedWidth),+> Value for ($($field,)+) {
            type Owned = Self;
            const WIDTH: Option<usize> = Some(0 $(+ width::<$field>())+);

            fn type_name() -> String {
                format!("({})", [$($field::type_name()),+].join(", "))
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                let mut bytes = SmallVec::<[u8; 64]>::new();
                $(bytes.extend_from_slice(self.$index.encode().as_ref());)+
                bytes
            }

            #[inline]
            fn decode(mut bytes: &[u8]) -> Option<Self> {
                let tuple = ($($field::decode(bytes.split_off(..width::<$field>())?)?,)+);
                bytes.is_empty().then_some(tuple)
            }
        }

        impl<$($field: FixedWidth + Key),+> Key for ($($field,)+) {}
        impl<$($field: FixedWidth),+> FixedWidth for ($($field,)+) {}
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
}
