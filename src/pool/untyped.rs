//! Opening a map without naming its types.

use super::Pool;
use crate::error::Result;
use crate::map::Map;

impl Pool {
    /// Opens a map that exists, whatever its types, with keys and values as their
    /// [encodings](crate::Value::encode). The module [`types`](crate::types) reads and makes those, and
    /// has an example. Fails as [`open_map`](Pool::open_map) does, but never for the map's types.
    ///
    /// A prefix or a bound of a range may have any length. A key or a value must have its type's width, if
    /// that has one, or the call fails with `InvalidInput`. Nothing else is checked: bytes that the type
    /// cannot decode are stored, and typed reads of them fail with `Undecodable`.
    pub fn open_untyped(&self, name: &str) -> Result<Map<[u8], [u8]>> {
        Ok(Map::new(self.registry.open(name, &"a map")?))
    }
}
