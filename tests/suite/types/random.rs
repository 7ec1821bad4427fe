//! Random values that often tie, share prefixes and hold the bytes that are escaped.

use std::cmp::Ordering;
use std::fmt::Debug;

use fastrand::Rng;
use remanent::Key;
use remanent::types::Datum;

pub trait Random: Key<Owned = Self> + Debug + Sized {
    fn random(rng: &mut Rng) -> Self;

    /// `Ord::cmp`, but for floats `total_cmp`.
    fn order(&self, other: &Self) -> Ordering;

    fn datum(&self) -> Datum;
}

macro_rules! simple {
    ($($type:ty: $order:ident, $random:expr, $datum:expr;)*) => {$(
        impl Random for $type {
            fn random(rng: &mut Rng) -> Self {
                let random: fn(&mut Rng) -> Self = $random;
                random(rng)
            }

            fn order(&self, other: &Self) -> Ordering {
                self.$order(other)
            }

            fn datum(&self) -> Datum {
                $datum(self.to_owned().into())
            }
        }
    )*};
}

macro_rules! integers {
    ($datum:expr; $($type:ident)*) => {
        simple!($($type: cmp, |rng| {
            let any = rng.$type(..);
            pick(rng, [0, 1, 2, !0, $type::MIN, $type::MAX, any, any >> 3])
        }, $datum;)*);
    };
}

macro_rules! floats {
    ($($type:ident $bits:ident $datum:expr),*) => {
        simple!($($type: total_cmp, |rng| {
            let any = $type::from_bits(rng.$bits(..));
            let special = pick(rng, [0.0, $type::INFINITY, $type::NAN, $type::from_bits(!0), $type::from_bits(1)]);
            pick(rng, [any, special, -special])
        }, $datum;)*);
    };
}

integers!(Datum::Unsigned; u8 u16 u32 u64 u128);
integers!(Datum::Signed; i8 i16 i32 i64 i128);
floats!(f32 u32 Datum::F32, f64 u64 Datum::F64);
simple! {
    bool: cmp, Rng::bool, Datum::Bool;
    char: cmp, |rng| {
        let others = [rng.char(..), pick(rng, [' ', ',', ')', '"', '\'', '\\', '\n', char::MAX])];
        pick(rng, ['\0', '\x01', '\x02', others[0], others[1]])
    }, Datum::Char;
    String: cmp, several::<char, _>, Datum::Text;
    Vec<u8>: cmp, several::<u8, _>, Datum::Bytes;
}

fn pick<T, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    rng.choice(choices).unwrap()
}

fn several<T: Random, C: FromIterator<T>>(rng: &mut Rng) -> C {
    let len = pick(rng, [0, 1, 1, 2, 2, 3, 30]);
    (0..len).map(|_| T::random(rng)).collect()
}

impl<const N: usize> Random for [u8; N] {
    fn random(rng: &mut Rng) -> Self {
        std::array::from_fn(|_| u8::random(rng))
    }

    fn order(&self, other: &Self) -> Ordering {
        self.cmp(other)
    }

    fn datum(&self) -> Datum {
        Datum::Bytes(self.into())
    }
}

impl<T: Random> Random for Option<T> {
    fn random(rng: &mut Rng) -> Self {
        (rng.u8(..4) > 0).then(|| T::random(rng))
    }

    fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Some(this), Some(other)) => this.order(other),
            _ => self.is_some().cmp(&other.is_some()),
        }
    }

    fn datum(&self) -> Datum {
        Datum::Option(self.as_ref().map(|content| content.datum().into()))
    }
}

macro_rules! tuples {
    ($(($($field:ident $index:tt),+))*) => {$(
        impl<$($field: Random),+> Random for ($($field,)+) {
            fn random(rng: &mut Rng) -> Self {
                ($($field::random(rng),)+)
            }

            fn order(&self, other: &Self) -> Ordering {
                Ordering::Equal$(.then(self.$index.order(&other.$index)))+
            }

            fn datum(&self) -> Datum {
                Datum::Tuple(vec![$(self.$index.datum()),+])
            }
        }
    )*};
}

tuples!((A 0) (A 0, B 1) (A 0, B 1, C 2));
