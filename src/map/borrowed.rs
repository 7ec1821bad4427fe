//! Looking at a key or a value without owning it.

use super::Value;

/// A type that [`Map::get_with`](crate::Map::get_with) and [`Iter::next_with`](crate::Iter::next_with)
/// can lend. `str` and `[u8]` are lent from the verified copy that the read has made. Every sized
/// [`Value`] is decoded first.
pub trait Borrowed: Value {
    /// Calls `look` with what `bytes` encode, or gives `None` where [`Value::decode`] would.
    fn lend<T>(bytes: &[u8], look: impl FnOnce(&Self) -> T) -> Option<T>;
}

impl<V: Value<Owned = V>> Borrowed for V {
    #[inline]
    fn lend<T>(bytes: &[u8], look: impl FnOnce(&Self) -> T) -> Option<T> {
        Self::decode(bytes).as_ref().map(look)
    }
}

impl Borrowed for [u8] {
    #[inline]
    fn lend<T>(bytes: &[u8], look: impl FnOnce(&Self) -> T) -> Option<T> {
        Some(look(bytes))
    }
}

impl Borrowed for str {
    #[inline]
    fn lend<T>(bytes: &[u8], look: impl FnOnce(&Self) -> T) -> Option<T> {
        std::str::from_utf8(bytes).ok().map(look)
    }
}
