//! How keys and values become bytes. The encodings and type names are part of the format.

mod compound;
pub(crate) mod framing;
mod scalars;
#[cfg(feature = "serde")]
mod serialized;
mod strings;

#[cfg(feature = "serde")]
pub use serialized::Serde;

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

    /// What [`encode`](Value::encode) gives, or why this value cannot be stored. It is not part of the
    /// supported interface.
    #[doc(hidden)]
    #[inline(always)]
    fn encode_for_storing(&self) -> Result<impl AsRef<[u8]>, String> {
        Ok(self.encode())
    }

    /// The reverse of [`encode`](Value::encode), or `None` for bytes that it cannot have made.
    fn decode(bytes: &[u8]) -> Option<Self::Owned>;

    /// Like [`decode`](Value::decode), for types that can keep the buffer.
    fn decode_vec(bytes: Vec<u8>) -> Option<Self::Owned> {
        Self::decode(&bytes)
    }
}

/// A type that a map can be ordered by. Keys sort as their encodings do, byte by byte.
pub trait Key: Value {}

/// A sized type whose [`Value::WIDTH`] is `Some`. So is that of a tuple or an `Option` of such types.
pub trait FixedWidth: Value<Owned = Self> + Sized {}
