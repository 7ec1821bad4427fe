//! Tuples and options of any sized types, a program's own among them.

use super::framing::{self, Buffer};
use super::{FixedWidth, Key, Value};

impl<T: Value<Owned = T>> Value for Option<T> {
    type Owned = Self;
    const WIDTH: Option<usize> = framing::option_width(T::WIDTH);

    fn type_name() -> String {
        format!("Option<{}>", T::type_name())
    }

    #[inline]
    fn encode(&self) -> impl AsRef<[u8]> {
        framing::join_option(self.as_ref().map(T::encode), T::WIDTH)
    }

    #[inline]
    fn encode_for_storing(&self) -> Result<impl AsRef<[u8]>, String> {
        let content = self.as_ref().map(encode_part).transpose()?;
        Ok(framing::join_option(content, T::WIDTH))
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Option<Self> {
        match framing::split_option(bytes, T::WIDTH)? {
            Some(content) => T::decode(content).map(Some),
            None => Some(None),
        }
    }
}

impl<T: Value<Owned = T> + Key> Key for Option<T> {}
impl<T: FixedWidth> FixedWidth for Option<T> {}

/// A map checks only the width of the whole, and a part of the wrong width would shift those after it.
#[inline]
fn encode_part<T: Value>(part: &T) -> Result<impl AsRef<[u8]>, String> {
    #[cold]
    fn wrong_width(name: String, len: usize, width: usize) -> String {
        format!("its {name:?} has {len} bytes, but that type's width is {width}")
    }
    let encoded = part.encode_for_storing()?;
    match (T::WIDTH, encoded.as_ref().len()) {
        (Some(width), len) if len != width => Err(wrong_width(T::type_name(), len, width)),
        _ => Ok(encoded),
    }
}

/// The fields one after another.
macro_rules! tuples {
    ($($last:literal: ($($field:ident $index:tt),+))*) => {$(
        impl<$($field: Value<Owned = $field>),+> Value for ($($field,)+) {
            type Owned = Self;
            const WIDTH: Option<usize> = {
                let mut width = Some(0);
                $(width = framing::add_widths(width, $field::WIDTH);)+
                width
            };

            fn type_name() -> String {
                format!("({})", [$($field::type_name()),+].join(", "))
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                let mut bytes = Buffer::new();
                $(framing::put_field(&mut bytes, self.$index.encode().as_ref(), $field::WIDTH, $index == $last);)+
                bytes
            }

            #[inline]
            fn encode_for_storing(&self) -> Result<impl AsRef<[u8]>, String> {
                let mut bytes = Buffer::new();
                $(match Self::WIDTH {
                    Some(_) => bytes.extend_from_slice(self.$index.encode_for_storing()?.as_ref()),
                    None => framing::put_field(&mut bytes, encode_part(&self.$index)?.as_ref(), $field::WIDTH, $index == $last),
                })+
                Ok(bytes)
            }

            #[inline]
            fn decode(mut bytes: &[u8]) -> Option<Self> {
                let tuple = ($($field::decode(&framing::take_field(&mut bytes, $field::WIDTH, $index == $last)?)?,)+);
                bytes.is_empty().then_some(tuple)
            }
        }

        impl<$($field: Value<Owned = $field> + Key),+> Key for ($($field,)+) {}
        impl<$($field: FixedWidth),+> FixedWidth for ($($field,)+) {}
    )*};
}

tuples! {
    0: (A 0)
    1: (A 0, B 1)
    2: (A 0, B 1, C 2)
    3: (A 0, B 1, C 2, D 3)
    4: (A 0, B 1, C 2, D 3, E 4)
    5: (A 0, B 1, C 2, D 3, E 4, F 5)
    6: (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    7: (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
    8: (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8)
    9: (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9)
    10: (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10)
    11: (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10, L 11)
}
