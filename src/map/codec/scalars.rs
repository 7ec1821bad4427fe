//! Numbers, `bool`, `char` and `()`.

use super::{FixedWidth, Key, Value};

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

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

/// The bits, big-endian, sort as `total_cmp` does once the sign bit of a positive number and every bit
/// of a negative one are flipped.
macro_rules! floats {
    ($($float:ident $bits:ident),*) => {$(
        impl Value for $float {
            type Owned = Self;
            const WIDTH: Option<usize> = Some(size_of::<Self>());

            fn type_name() -> String {
                stringify!($float).into()
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                let sign = 1 << ($bits::BITS - 1);
                let flipped = if self.is_sign_negative() { $bits::MAX } else { sign };
                (self.to_bits() ^ flipped).to_be_bytes()
            }

            #[inline]
            fn decode(bytes: &[u8]) -> Option<Self> {
                let (bits, sign) = ($bits::decode(bytes)?, 1 << ($bits::BITS - 1));
                let flipped = if bits & sign == 0 { $bits::MAX } else { sign };
                Some(Self::from_bits(bits ^ flipped))
            }
        }

        impl Key for $float {}
        impl FixedWidth for $float {}
    )*};
}

floats!(f32 u32, f64 u64);

/// Stored as the unsigned integer that they convert to.
macro_rules! ordinals {
    ($($ordinal:ident $integer:ident $from:expr),*) => {$(
        impl Value for $ordinal {
            type Owned = Self;
            const WIDTH: Option<usize> = $integer::WIDTH;

            fn type_name() -> String {
                stringify!($ordinal).into()
            }

            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                $integer::from(*self).to_be_bytes()
            }

            #[inline]
            fn decode(bytes: &[u8]) -> Option<Self> {
                $integer::decode(bytes).and_then($from)
            }
        }

        impl Key for $ordinal {}
        impl FixedWidth for $ordinal {}
    )*};
}

ordinals!(bool u8 |byte| (byte <= 1).then_some(byte == 1), char u32 char::from_u32);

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
