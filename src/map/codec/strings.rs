//! Text and bytes, which are stored as they are.

use super::{FixedWidth, Key, Value};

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

/// An owner is the same stored type as what it owns, so either opens the other's maps.
macro_rules! owners {
    ($($owner:ty => $owned:ty),*) => {$(
        impl Value for $owner {
            type Owned = Self;
            const WIDTH: Option<usize> = None;

            fn type_name() -> String {
                <$owned>::type_name()
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                <$owned>::encode(self)
            }

            #[inline]
            fn decode(bytes: &[u8]) -> Option<Self> {
                <$owned>::decode(bytes)
            }

            #[inline]
            fn decode_vec(bytes: Vec<u8>) -> Option<Self> {
                <$owned>::decode_vec(bytes)
            }
        }

        impl Key for $owner {}
    )*};
}

owners!(String => str, Vec<u8> => [u8]);

impl<const N: usize> Value for [u8; N] {
    type Owned = Self;
    const WIDTH: Option<usize> = Some(N);

    fn type_name() -> String {
        format!("[u8; {N}]")
    }

    #[inline]
    fn encode(&self) -> impl AsRef<[u8]> {
        self
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok()
    }
}

impl<const N: usize> Key for [u8; N] {}
impl<const N: usize> FixedWidth for [u8; N] {}
