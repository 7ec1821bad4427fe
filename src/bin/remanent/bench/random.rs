//! Hashes, permutations and the Zipfian distribution.

const MULTIPLIERS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];
const INVERSES: [u64; 2] = [inverse(MULTIPLIERS[0]), inverse(MULTIPLIERS[1])];

/// The inverse of an odd number modulo 2^64. Each of Newton's steps doubles the correct bits.
const fn inverse(odd: u64) -> u64 {
    let (mut inverse, mut steps) = (odd, 0);
    while steps < 5 {
        inverse = inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
        steps += 1;
    }
    inverse
}

#[inline]
fn fold(word: u64) -> u64 {
    word ^ word >> 32
}

/// Scatters words, one to one.
#[inline]
pub fn mix(word: u64) -> u64 {
    fold(fold(fold(word).wrapping_mul(MULTIPLIERS[0])).wrapping_mul(MULTIPLIERS[1]))
}

/// The reverse of `mix`.
#[inline]
pub fn unmix(word: u64) -> u64 {
    fold(fold(fold(word).wrapping_mul(INVERSES[1])).wrapping_mul(INVERSES[0]))
}

/// A random order of the numbers below a count, which takes no memory.
///
/// It mixes words of the next power of two, again and again until the result is below the count.
pub struct Shuffle {
    count: u64,
    mask: u64,
    salt: u64,
}

impl Shuffle {
    pub fn new(count: u64, seed: u64) -> Self {
        Self {
            count,
            mask: count.next_power_of_two().max(4) - 1,
            salt: mix(!seed),
        }
    }

    pub fn forward(&self, number: u64) -> u64 {
        let round = |word: u64, by| self.fold(word.wrapping_add(self.salt).wrapping_mul(by));
        self.walk(number, |word| {
            round(round(word, MULTIPLIERS[0]), MULTIPLIERS[1])
        })
    }

    pub fn backward(&self, number: u64) -> u64 {
        let round = |word, by| self.fold(word).wrapping_mul(by).wrapping_sub(self.salt);
        self.walk(number, |word| round(round(word, INVERSES[1]), INVERSES[0]))
    }

    /// Its own inverse.
    fn fold(&self, word: u64) -> u64 {
        let word = word & self.mask;
        word ^ word >> self.mask.count_ones().div_ceil(2)
    }

    fn walk(&self, mut word: u64, step: impl Fn(u64) -> u64) -> u64 {
        loop {
            word = step(word) & self.mask;
            if word < self.count {
                return word;
            }
        }
    }
}

/// YCSB's hash: FNV-1a of the bytes from the lowest, and the magnitude of that as a signed number.
pub fn fnv(number: u64) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let bytes = number.to_le_bytes().into_iter();
    (bytes.fold(0xcbf2_9ce4_8422_2325, step) as i64).unsigned_abs()
}

/// A word as a number from 0 up to 1.
pub fn fraction(word: u64) -> f64 {
    (word >> 11) as f64 / (1u64 << 53) as f64
}

/// Ranks from 0, of which rank `r` has a weight of `1 / (r + 1)^theta`.
///
/// This is the method of Gray and others, which YCSB uses: exact for the first two ranks, and a
/// continuous curve for the rest.
#[derive(Clone, Debug)]
pub struct Zipf {
    ranks: u64,
    theta: f64,
    zeta: f64,
    first_two: f64,
    eta: f64,
}

impl Zipf {
    pub const THETA: f64 = 0.99;

    /// `theta` is above 0 and below 1.
    pub fn new(ranks: u64, theta: f64) -> Self {
        Self::with_zeta(ranks, theta, zeta(ranks, theta))
    }

    fn with_zeta(ranks: u64, theta: f64, zeta: f64) -> Self {
        let first_two = 1.0 + 0.5f64.powf(theta);
        let eta = (1.0 - (2.0 / ranks as f64).powf(1.0 - theta)) / (1.0 - first_two / zeta);
        Self {
            ranks,
            theta,
            zeta,
            first_two,
            eta,
        }
    }

    /// Changes the number of ranks. That is cheap for a small step.
    pub fn resize(&mut self, ranks: u64) {
        let (low, high) = (self.ranks.min(ranks), self.ranks.max(ranks));
        if high - low > EXACT_TERMS {
            *self = Self::new(ranks, self.theta);
        } else if high > low {
            let step = terms(low + 1, high, self.theta);
            let step = if ranks == high { step } else { -step };
            *self = Self::with_zeta(ranks, self.theta, self.zeta + step);
        }
    }

    /// The rank that a uniform `fraction` stands for.
    pub fn rank(&self, fraction: f64) -> u64 {
        let rank = match fraction * self.zeta {
            ..1.0 => 0,
            weight if weight < self.first_two => 1,
            _ => {
                let base = self.eta * fraction - self.eta + 1.0;
                (self.ranks as f64 * base.powf(1.0 / (1.0 - self.theta))) as u64
            }
        };
        rank.min(self.ranks.saturating_sub(1))
    }
}

const EXACT_TERMS: u64 = 64;

fn terms(first: u64, last: u64, theta: f64) -> f64 {
    (first..=last).map(|term| (term as f64).powf(-theta)).sum()
}

/// The sum of the weights, with all but the first few by the Euler-Maclaurin formula.
fn zeta(ranks: u64, theta: f64) -> f64 {
    let tail = |x: f64| {
        x.powf(1.0 - theta) / (1.0 - theta) + x.powf(-theta) / 2.0
            - theta * x.powf(-theta - 1.0) / 12.0
    };
    let exact = ranks.min(EXACT_TERMS);
    terms(1, exact, theta) + (tail(ranks.max(1) as f64) - tail(exact.max(1) as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unmix_reverses_mix() {
        for word in [0, 1, 1 << 32, u64::MAX, 0x1234_5678_9abc_def0] {
            assert_eq!(unmix(mix(word)), word);
        }
        assert_ne!(mix(1), 1);
    }

    #[test]
    fn a_shuffle_is_one_to_one_and_leaves_no_order() {
        for count in [1, 2, 5, 1024, 1025, 5000] {
            let shuffle = Shuffle::new(count, 3);
            let order = Vec::from_iter((0..count).map(|number| shuffle.forward(number)));
            assert!(order.iter().all(|&it| it < count));
            assert!(order.iter().map(|&it| shuffle.backward(it)).eq(0..count));
            let rises = order.windows(2).filter(|pair| pair[0] < pair[1]).count();
            assert!(count < 1000 || (rises as f64 / count as f64 - 0.5).abs() < 0.05);
        }
    }

    #[test]
    fn the_sum_of_weights_is_the_exact_one_and_that_of_ycsb() {
        for (ranks, theta) in [(1, 0.5), (64, 0.99), (65, 0.99), (100_000, 0.3)] {
            assert!((zeta(ranks, theta) / terms(1, ranks, theta) - 1.0).abs() < 1e-9);
        }
        assert!((zeta(10_000_000_000, 0.99) - 26.469_028_2).abs() < 1e-6);
    }

    #[test]
    fn zipf_follows_its_law_after_any_resizing() {
        const DRAWS: u64 = 100_000;
        for theta in [0.5, 0.99] {
            let mut zipf = Zipf::new(1, theta);
            [2, 900, 950, 1010, 1000]
                .into_iter()
                .for_each(|n| zipf.resize(n));
            let ranks: Vec<_> = (0..DRAWS).map(|n| zipf.rank(fraction(mix(n)))).collect();
            for top in [1, 2, 10, 100, 500, 1000] {
                let share = ranks.iter().filter(|&&rank| rank < top).count() as f64 / DRAWS as f64;
                let law = terms(1, top, theta) / terms(1, 1000, theta);
                let tolerance = if top <= 2 { 0.004 } else { 0.02 };
                assert!((share - law).abs() < tolerance, "{top}: {share} {law}");
            }
        }
    }

    #[test]
    fn a_few_ranks_are_all_drawn_and_no_others() {
        for ranks in 1..=4 {
            let zipf = Zipf::new(ranks, Zipf::THETA);
            let mut drawn: Vec<_> = (0..1000).map(|n| zipf.rank(f64::from(n) / 1e3)).collect();
            drawn.dedup();
            assert_eq!(drawn, Vec::from_iter(0..ranks));
        }
    }
}
