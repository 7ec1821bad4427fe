//! Which of the live records an operation goes to, and how far a scan goes.

use fastrand::Rng;

use crate::bench::job::parse::{self, Parsed};
use crate::bench::random::{Zipf, fnv, mix};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Uniform,
    Ascending,
    Zipfian(f64),
    Latest(f64),
    Shifting(f64),
}

impl Distribution {
    pub fn parse(text: &str) -> Parsed<Self> {
        let (name, given) = text.split_once(':').unzip();
        let theta = given.map_or(Ok(Zipf::THETA), str::parse).ok();
        let theta = theta.filter(|theta| (0.001..=0.9999).contains(theta));
        let theta = theta.ok_or("the skew after the colon is 0.001 to 0.9999")?;
        let all = [
            ("uniform", Self::Uniform),
            ("ascending", Self::Ascending),
            ("zipfian", Self::Zipfian(theta)),
            ("latest", Self::Latest(theta)),
            ("shifting", Self::Shifting(theta)),
        ];
        match parse::choice(name.unwrap_or(text), &all)? {
            Self::Uniform | Self::Ascending if given.is_some() => Err("it has no skew".to_owned()),
            distribution => Ok(distribution),
        }
    }
}

/// YCSB draws from this many ranks, and hashes them onto the records.
const SCRAMBLED_RANKS: u64 = 10_000_000_000;
/// The hot records of a shifting distribution move after this many requests.
const SHIFT_REQUESTS: u64 = 100_000;

/// Draws positions in the list of live records, in which the newest is last.
pub struct Requests {
    distribution: Distribution,
    zipf: Zipf,
    /// The positions that hashed ranks fall on. It leaves room for inserts, so that the hot records
    /// stay the same.
    space: u64,
    /// Uniform and ascending requests stay below this.
    ceiling: u64,
    drawn: u64,
}

impl Requests {
    pub fn new(distribution: Distribution, space: u64, ceiling: u64) -> Self {
        let zipf = match distribution {
            Distribution::Zipfian(theta) | Distribution::Shifting(theta) => {
                Zipf::new(SCRAMBLED_RANKS, theta)
            }
            Distribution::Latest(theta) => Zipf::new(1, theta),
            _ => Zipf::new(1, Zipf::THETA),
        };
        Self {
            distribution,
            zipf,
            space: space.max(1),
            ceiling: ceiling.max(1),
            drawn: 0,
        }
    }

    /// A position below `live`, which is not 0.
    pub fn next(&mut self, live: u64, rng: &mut Rng) -> u64 {
        let drawn = self.drawn;
        self.drawn += 1;
        match self.distribution {
            Distribution::Uniform => rng.u64(..live.min(self.ceiling)),
            Distribution::Ascending => drawn % live.min(self.ceiling),
            Distribution::Zipfian(_) => self.scrambled(0, live, rng),
            Distribution::Shifting(_) => self.scrambled(mix(drawn / SHIFT_REQUESTS), live, rng),
            Distribution::Latest(_) => {
                self.zipf.resize(live);
                live - 1 - self.zipf.rank(rng.f64())
            }
        }
    }

    fn scrambled(&mut self, salt: u64, live: u64, rng: &mut Rng) -> u64 {
        const TRIES: usize = 32;
        if live > self.space {
            self.space = 2 * live;
        }
        let mut draw = || fnv(self.zipf.rank(rng.f64()) ^ salt) % self.space;
        let hit = (0..TRIES).map(|_| draw()).find(|&position| position < live);
        hit.unwrap_or_else(|| draw() % live)
    }
}

#[derive(Clone)]
pub struct Lengths {
    shortest: u32,
    longest: u32,
    zipf: Option<Zipf>,
}

impl Lengths {
    pub fn exactly(length: u32) -> Self {
        Self {
            shortest: length,
            longest: length,
            zipf: None,
        }
    }

    /// `N`, `MIN-MAX` or `MIN-MAX:zipfian`.
    pub fn parse(text: &str) -> Parsed<Self> {
        let (range, law) = text.split_once(':').unwrap_or((text, "uniform"));
        let is_zipfian = parse::choice(law, &[("uniform", false), ("zipfian", true)])?;
        let (shortest, longest) = range.split_once('-').unwrap_or((range, range));
        let shortest = parse::count(shortest, 1..=u32::MAX.into())?;
        let longest = parse::count(longest, shortest..=u32::MAX.into())?;
        Ok(Self {
            shortest: shortest as u32,
            longest: longest as u32,
            zipf: is_zipfian.then(|| Zipf::new(longest - shortest + 1, Zipf::THETA)),
        })
    }

    pub fn next(&self, rng: &mut Rng) -> u32 {
        match &self.zipf {
            Some(zipf) => self.shortest + zipf.rank(rng.f64()) as u32,
            None => rng.u32(self.shortest..=self.longest),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAWS: u64 = SHIFT_REQUESTS;

    fn requests(text: &str, space: u64) -> Requests {
        Requests::new(Distribution::parse(text).unwrap(), space, u64::MAX)
    }

    fn shares(requests: &mut Requests, live: u64) -> Vec<f64> {
        let (mut shares, mut rng) = (vec![0.0; live as usize], Rng::with_seed(1));
        for _ in 0..DRAWS {
            shares[requests.next(live, &mut rng) as usize] += 1.0 / DRAWS as f64;
        }
        shares
    }

    fn hottest(shares: &[f64]) -> u64 {
        let by_share = |a: &usize, b: &usize| shares[*a].total_cmp(&shares[*b]);
        (0..shares.len()).max_by(by_share).unwrap() as u64
    }

    #[test]
    fn uniform_passes_a_chi_squared_test() {
        let shares = shares(&mut requests("uniform", 100), 100);
        let term = |share: &f64| (share - 0.01).powi(2) / 0.01 * DRAWS as f64;
        // The 0.1% and 99.9% points for 99 degrees of freedom.
        assert!((61.0..149.0).contains(&shares.iter().map(term).sum::<f64>()));
    }

    #[test]
    fn ascending_goes_round_in_order_below_its_ceiling() {
        let mut requests = Requests::new(Distribution::Ascending, 9, 3);
        let drawn = [(); 5].map(|()| requests.next(9, &mut Rng::with_seed(0)));
        assert_eq!(drawn, [0, 1, 2, 0, 1]);
    }

    #[test]
    fn zipfian_gives_the_hashed_first_ranks_their_share() {
        let shares = shares(&mut requests("zipfian", 10_000), 10_000);
        for rank in 0..2 {
            let law = (rank as f64 + 1.0).powf(-0.99) / 26.469;
            assert!((shares[(fnv(rank) % 10_000) as usize] - law).abs() < 0.002);
        }
    }

    #[test]
    fn the_hot_record_of_zipfian_stays_while_records_are_added() {
        let mut requests = requests("zipfian", 1000);
        for live in [800, 1000] {
            assert_eq!(hottest(&shares(&mut requests, live)), fnv(0) % 1000);
        }
    }

    #[test]
    fn latest_falls_off_from_the_newest_record() {
        let mut requests = requests("latest:0.8", 0);
        for live in [1000, 1010] {
            let shares = shares(&mut requests, live);
            let total: f64 = (1..=live).map(|n| (n as f64).powf(-0.8)).sum();
            for (age, share) in (1..=2).zip(shares.iter().rev()) {
                assert!((share - f64::from(age).powf(-0.8) / total).abs() < 0.003);
            }
        }
    }

    #[test]
    fn shifting_moves_its_hot_record_and_keeps_its_skew() {
        let mut requests = requests("shifting", 10_000);
        let [first, second] = [(); 2].map(|()| shares(&mut requests, 10_000));
        assert_ne!(hottest(&first), hottest(&second));
        assert!((second[hottest(&second) as usize] - 1.0 / 26.469).abs() < 0.002);
    }

    #[test]
    fn scan_lengths_cover_their_range() {
        // The curve that stands in for Zipf's law is a little light in its tail.
        for (text, mean, tolerance) in [
            ("7", 7.0, 1e-9),
            ("1-100", 50.5, 0.01),
            ("1-100:zipfian", 19.6, 0.07),
        ] {
            let (lengths, mut rng) = (Lengths::parse(text).unwrap(), Rng::with_seed(2));
            let drawn: Vec<_> = (0..20_000).map(|_| lengths.next(&mut rng)).collect();
            assert_eq!(drawn.iter().min(), Some(&lengths.shortest));
            assert_eq!(drawn.iter().max(), Some(&lengths.longest));
            let found = f64::from(drawn.iter().sum::<u32>()) / 20_000.0;
            assert!((found / mean - 1.0).abs() < tolerance, "{text}: {found}");
        }
    }
}
