//! Values of any type that `serde` knows.

use std::ops::{Deref, DerefMut};

use serde::de::DeserializeOwned;
use serde::ser::Serialize;

use super::Value;

/// A value that is stored through `serde`, in the [postcard](https://docs.rs/postcard) format. It needs
/// the feature `serde`, and cannot be a key.
///
/// Every `Serde<T>` has the same type name, so renaming or moving `T` keeps a map readable, and opening it
/// with another `T` is not noticed. The format has no field names: the order and the types of fields, and
/// the order of variants, must stay as they are.
///
/// A write fails with `InvalidInput` if the value cannot be serialized, or cannot be read back, as with
/// `#[serde(untagged)]`, `flatten` and `skip_serializing_if`. [`Value::encode`] cannot fail, and gives
/// no bytes for the first kind.
///
/// ```
/// use remanent::Serde;
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct User {
///     name: String,
///     roles: Vec<String>,
/// }
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("users.pool"))?;
/// let users = pool.map::<u64, Serde<User>>("users")?;
/// users.insert(&1, &Serde(User { name: "Ada".into(), roles: vec![] }))?;
/// assert_eq!(users.get(&1)?.unwrap().name, "Ada");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Serde<T>(pub T);

impl<T: Serialize + DeserializeOwned + 'static> Value for Serde<T> {
    type Owned = Self;
    const WIDTH: Option<usize> = None;

    fn type_name() -> String {
        "Serde<postcard>".into()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        postcard::to_allocvec(&self.0).unwrap_or_default()
    }

    fn encode_for_storing(&self) -> Result<impl AsRef<[u8]>, String> {
        let name = std::any::type_name::<T>();
        let bytes = postcard::to_allocvec(&self.0)
            .map_err(|cause| format!("postcard cannot serialize this {name}: {cause}"))?;
        // Postcard writes some shapes that it cannot read, and the loss would show only later.
        match Self::decode(&bytes) {
            Some(_) => Ok(bytes),
            None => Err(format!(
                "postcard could not read this {name} back; it has no field names or type tags, which \
                 serde's `untagged`, `tag`, `flatten` and `skip_serializing_if` need"
            )),
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
        rest.is_empty().then_some(Self(value))
    }
}

impl<T> Deref for Serde<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Serde<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
