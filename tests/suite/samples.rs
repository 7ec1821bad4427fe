//! Random keys and values that favour extremes, neighbours and shared prefixes.

use std::borrow::Borrow;
use std::fmt::Debug;

use fastrand::Rng;
use remanent::{FixedWidth, Value};

pub trait Sample: Value<Owned: Borrow<Self> + Clone + Ord + Debug> {
    fn sample(rng: &mut Rng) -> Self::Owned;
}

macro_rules! integers {
    ($($integer:ident),*) => {$(
        impl Sample for $integer {
            fn sample(rng: &mut Rng) -> Self {
                let small = rng.$integer(0..300);
                match rng.u8(..8) {
                    0 => small,
                    1 => !small,
                    2 => Self::MIN + small,
                    3 => Self::MAX - small,
                    4 => rng.$integer(..) >> rng.u32(..Self::BITS),
                    _ => rng.$integer(..),
                }
            }
        }
    )*};
}

integers!(u32, u64, i64, u128);

impl Sample for () {
    fn sample(_: &mut Rng) {}
}

impl<A: Sample + FixedWidth + Clone + Ord + Debug, B: Sample + FixedWidth + Clone + Ord + Debug>
    Sample for (A, B)
{
    fn sample(rng: &mut Rng) -> Self {
        // Few first fields, so that the second decides the order.
        (
            A::sample(&mut Rng::with_seed(rng.u64(..40))),
            B::sample(rng),
        )
    }
}

/// A run of one letter, then a short tail, from an alphabet so small that keys prefix each other.
fn word<T: Copy>(rng: &mut Rng, alphabet: [T; 5]) -> Vec<T> {
    let run = match rng.u8(..100) {
        0 => 4000,
        1..10 => 300,
        10..40 => rng.usize(..70),
        40..60 => 8,
        _ => 0,
    };
    let mut word = vec![alphabet[rng.usize(..2)]; run];
    word.extend((0..rng.usize(..12)).map(|_| alphabet[rng.usize(..5)]));
    word
}

impl Sample for [u8] {
    fn sample(rng: &mut Rng) -> Vec<u8> {
        word(rng, [0, 0xff, 1, 0x7f, 0x80])
    }
}

impl Sample for str {
    fn sample(rng: &mut Rng) -> String {
        word(rng, ['\0', 'a', 'b', 'é', char::MAX])
            .into_iter()
            .collect()
    }
}
