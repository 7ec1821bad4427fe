//! `u64` keys in the shapes that applications give them, beside two volatile trees.

use anyhow::Result;
use fastrand::Rng;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{BLART, BTREEMAP, Blart, Chasing, EMULATED, OURS, Ours, StdMap};
use crate::timing::{Race, Times};
use crate::workload::{self, scramble};

const GETS: usize = 2_000_000;

struct Shape {
    name: &'static str,
    /// Distinct keys, in the order of insertion.
    keys: fn(usize) -> Vec<u64>,
    /// How many, for every 5 million of `--keys`.
    count: usize,
    /// The least speed of a get against `BTreeMap`'s.
    target: f64,
}

const fn shape(
    name: &'static str,
    keys: fn(usize) -> Vec<u64>,
    count: usize,
    target: f64,
) -> Shape {
    Shape {
        name,
        keys,
        count,
        target,
    }
}

const SHAPES: [Shape; 7] = [
    shape("uniform", workload::keys, 5_000_000, 2.8),
    shape("uniform", workload::keys, 10_000, 1.8),
    shape("uniform", workload::keys, 200_000, 2.0),
    shape("ascending timestamps", timestamps, 3_000_000, 3.0),
    shape(
        "in 1,000 dense clusters",
        |count| clusters(count, 1000),
        3_000_000,
        2.2,
    ),
    shape(
        "in dense runs of 40",
        |count| clusters(count, count.div_ceil(40)),
        3_000_000,
        1.0,
    ),
    shape("crowded at every scale", fractal, 3_000_000, 1.0),
];

/// Nanoseconds, up to two milliseconds apart.
fn timestamps(count: usize) -> Vec<u64> {
    let (mut rng, mut now) = (Rng::with_seed(2), 1_700_000_000_000_000_000);
    let tick = || {
        now += rng.u64(1..2_000_000);
        now
    };
    std::iter::repeat_with(tick).take(count).collect()
}

fn clusters(count: usize, clusters: usize) -> Vec<u64> {
    let key = |number: usize| {
        scramble(1 + (number % clusters) as u64).wrapping_add((number / clusters) as u64)
    };
    shuffled((0..count).map(key).collect())
}

/// Each two bits of a number are spread to five, so no range is even enough to interpolate in.
fn fractal(count: usize) -> Vec<u64> {
    let key = |number: u64| {
        let spread = (0..12).map(|digit| (number >> (2 * digit) & 3) << (5 * digit));
        spread.sum::<u64>() | number >> 24 << 58
    };
    shuffled((0..count as u64).map(key).collect())
}

fn shuffled(mut keys: Vec<u64>) -> Vec<u64> {
    Rng::with_seed(3).shuffle(&mut keys);
    keys
}

pub fn run(args: &Args) -> Result<()> {
    report::heading(
        "Shapes",
        &format!(
            "u64 pairs on tmpfs, each insert its own commit. Then {GETS} gets of random keys, and as many \
             that each wait for the one before. Nanoseconds, and the ratios of BTreeMap and of blart."
        ),
    );
    report::table_head(&["Keys", "Insert", "Get", "Dependent get"]);
    let mut rows = Vec::new();
    for shape in &SHAPES {
        let count = (shape.count * args.memory_keys() / 5_000_000).max(1000);
        let (name, times) = (
            format!("{count} {}", shape.name),
            measure(args, &(shape.keys)(count))?,
        );
        report::table_row(&[&[name.clone()][..], &times.each_ref().map(cell)].concat());
        rows.push((name, shape.target, times));
    }
    let targets = Targets::begin();
    let [insert, get, _] = &rows[0].2;
    targets.at_least(
        "Uniform insert against BTreeMap",
        insert.ratio(BTREEMAP, OURS),
        2.0,
    );
    targets.at_least("Uniform get against blart", get.ratio(BLART, OURS), 1.0);
    for (name, target, [_, get, _]) in &rows {
        let what = format!("Get against BTreeMap, {name}");
        targets.at_least(&what, get.ratio(BTREEMAP, OURS), *target);
    }
    Ok(())
}

fn cell(times: &Times) -> String {
    let ratios = [BTREEMAP, BLART]
        .map(|peer| (times.ratio(peer, OURS)).map_or("-".into(), |ratio| format!("{ratio:.2}x")));
    format!(
        "{:.0} ({})",
        times.of(OURS).unwrap_or_default(),
        ratios.join(", ")
    )
}

fn measure(args: &Args, keys: &[u64]) -> Result<[Times; 3]> {
    let scratch = args.memory_scratch()?;
    let ours = Ours::create(&scratch.path().join("pool"), EMULATED)?;
    let btreemap = args.peer("btreemap", || Ok(StdMap::default()))?;
    let blart = args.peer("blart", || Ok(Blart::default()))?;
    let mut stores: Vec<&dyn Chasing> = vec![&ours];
    stores.extend(btreemap.iter().map(|store| store as &dyn Chasing));
    stores.extend(blart.iter().map(|store| store as &dyn Chasing));

    let race = |keys: &[u64], work: fn(&dyn Chasing, &[u64]) -> Result<()>| {
        let mut race = Race::new();
        for &store in &stores {
            race.enter(store.name(), move |keys| work(store, keys));
        }
        race.run(keys)
    };
    let mut rng = Rng::with_seed(4);
    let mut probes = || Vec::from_iter((0..GETS).map(|_| keys[rng.usize(..keys.len())]));
    Ok([
        race(keys, |store, keys| store.insert_each(keys))?,
        race(&probes(), |store, keys| store.get_each(keys))?,
        race(&probes(), |store, keys| store.chase(keys))?,
    ])
}
