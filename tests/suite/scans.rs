//! Short scans of the default engine, which read records one at a time, and reads that lend.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use fastrand::Rng;
use remanent::{Engine, Map, Pool, Value};

use crate::support::{EMULATED, Seed, Site, assert_fails, cost_of, scatter, sites};

fn hybrid() -> Site {
    Site::in_memory(Engine::HYBRID, EMULATED)
}

/// Ways to draw a key, each of which is hard for the order of a leaf in its own way.
const SHAPES: [fn(&mut Rng) -> Vec<u8>; 4] = [
    |rng| Vec::from_iter((0..24).map(|_| rng.u8(..))),
    // Prefixes of one another, and zeroes that look like padding.
    |rng| Vec::from_iter((0..rng.usize(..12)).map(|_| [0, 0, 1, 255][rng.usize(..4)])),
    |rng| format!("https://{}.example/{}", rng.u8(..9), rng.u16(..900)).into(),
    // Around the longest shared prefix that can be cached.
    |rng| {
        [
            vec![7; rng.usize(2040..2056)],
            rng.u8(..200).to_be_bytes().into(),
        ]
        .concat()
    },
];

#[test]
fn short_scans_between_writes_agree_with_a_model() {
    let seed = Seed::get();
    for shape in SHAPES {
        let (site, mut rng) = (hybrid(), seed.rng());
        let pool = site.open();
        let (map, mut model) = (site.map::<[u8], [u8]>(&pool, "map"), BTreeMap::new());
        for round in 0..9_000u32 {
            let near = |rng: &mut Rng, model: &BTreeMap<Vec<u8>, Vec<u8>>| {
                let drawn = shape(rng);
                let present = model.range(drawn.clone()..).next().filter(|_| rng.bool());
                present.map_or(drawn, |(key, _)| key.clone())
            };
            // The map grows, all but empties, and grows again.
            let shrinks = (5_000..8_000).contains(&round);
            for _ in 0..rng.usize(..if shrinks { 6 } else { 3 }) {
                let key = near(&mut rng, &model);
                if shrinks || rng.u8(..8) == 0 {
                    assert_eq!(map.remove(&key).unwrap(), model.remove(&key).is_some());
                } else {
                    let len = if rng.u8(..200) == 0 {
                        70_000
                    } else {
                        rng.usize(..300)
                    };
                    map.insert(&key, &vec![round as u8; len]).unwrap();
                    model.insert(key, vec![round as u8; len]);
                }
            }
            let mut ends = [near(&mut rng, &model), near(&mut rng, &model)];
            ends.sort();
            let [start, end] = ends.map(|key| {
                [Included(key.clone()), Excluded(key), Unbounded][rng.usize(..3)].clone()
            });
            if matches!((&start, &end), (Excluded(start), Excluded(end)) if start == end) {
                continue;
            }
            let mut expected = model.range((start.clone(), end.clone()));
            let mut found = map.range((start, end));
            let backward_share = [0, 0, 8, 8, 4][rng.usize(..5)];
            for _ in 0..rng.usize(1..if round % 50 == 0 { 3_000 } else { 14 }) {
                let (found, expected) = match rng.u8(..8) < backward_share {
                    true => (found.next_back(), expected.next_back()),
                    false => (found.next(), expected.next()),
                };
                let found = found.transpose().unwrap();
                assert!(
                    found.as_ref().map(|(key, value)| (key, value)) == expected,
                    "round {round}"
                );
            }
            if round % 1_000 == 999 {
                pool.check().unwrap();
            }
        }
    }
}

#[test]
fn scans_of_integer_keys_with_records_start_and_end_in_the_right_place() {
    let (site, mut rng) = (hybrid(), Seed::get().rng());
    let pool = site.open();
    let map = site.map::<u32, str>(&pool, "map");
    (0..3_000).for_each(|number| map.insert(&(number * 7 % 3_000 * 2), "text").unwrap());
    for _ in 0..2_000 {
        let bound = |key, rng: &mut Rng| [Included(key), Excluded(key)][rng.usize(..2)];
        let start = rng.u32(..6_010);
        let range: (Bound<u32>, _) = (
            bound(start, &mut rng),
            bound(start + rng.u32(..150), &mut rng),
        );
        let expected = (0..6_000).step_by(2).filter(|key| range.contains(key));
        let mut expected = Vec::from_iter(expected);
        assert_eq!(
            Vec::from_iter(map.range(range).map(|entry| entry.unwrap().0)),
            expected
        );
        expected.reverse();
        assert_eq!(
            Vec::from_iter(map.range(range).rev().map(|entry| entry.unwrap().0)),
            expected
        );
    }
}

fn url(number: u64) -> String {
    format!("https://www.example.org/articles/{:020}", scatter(number))
}

#[test]
fn a_scan_reads_in_proportion_to_what_is_taken() {
    let site = hybrid();
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map::<str, [u8]>(&pool, "map");
    (0..5_000).for_each(|number| map.insert(&url(number), &[0; 200]).unwrap());
    assert_eq!(map.iter().count(), 5_000);
    // Neither a remove nor an insert makes the next scan sort the leaf again.
    for number in (0..5_000).step_by(100) {
        assert!(map.remove(&url(number)).unwrap());
        map.insert(&url(number + 5_000), &[0; 200]).unwrap();
    }
    for count in [1, 4, 16] {
        let scans = |scan: &dyn Fn(&str) -> usize| {
            let all = || (0..500).for_each(|number| assert!(scan(&url(number)) <= count));
            cost_of(&pool, all).lines_read as usize / 500
        };
        let lines = [
            scans(&|start| map.range(start..).take(count).count()),
            scans(&|start| map.range(..start).rev().take(count).count()),
            scans(&|start| map.prefix(&start[..34]).take(count).count()),
        ];
        // A leaf has 16 lines, and a record four or five. Sorting a leaf would read over 100.
        assert!(
            lines
                .iter()
                .all(|lines| (4 * count..=7 * count + 24).contains(lines)),
            "{count}: {lines:?}"
        );
    }
}

#[test]
fn the_cached_orders_are_counted_and_take_at_most_eight_bytes_a_key() {
    let dram_a_key = |fill: fn(&Pool, u64)| {
        let site = hybrid();
        let pool = site.open();
        (0..60_000).for_each(|number| fill(&pool, number));
        pool.info().dram_bytes as f64 / 60_000.0
    };
    let narrow = dram_a_key(|pool, number| {
        pool.map("map")
            .unwrap()
            .insert(&scatter(number), &())
            .unwrap()
    });
    let wide =
        dram_a_key(|pool, number| pool.map("map").unwrap().insert(&*url(number), &()).unwrap());
    assert!(
        (3.0..=8.0).contains(&(wide - narrow)),
        "{wide} against {narrow}"
    );
}

#[test]
fn a_loop_that_inserts_just_ahead_of_itself_ends() {
    let site = hybrid();
    let pool = site.open();
    let map = site.map::<str, u64>(&pool, "map");
    (0..2_000).for_each(|number| map.insert(&url(number), &number).unwrap());
    let mut originals = 0;
    for entry in &map {
        let (key, value) = entry.unwrap();
        originals += usize::from(!key.ends_with('~'));
        map.insert(&format!("{key}~"), &value).unwrap();
    }
    assert!(originals == 2_000 && map.len() < 4_400, "{}", map.len());
}

#[test]
fn lent_entries_are_the_owned_ones_and_the_borrower_may_use_the_map() {
    for site in sites() {
        let pool = site.open();
        let (texts, numbers) = (
            site.map::<str, str>(&pool, "texts"),
            site.map::<u32, u64>(&pool, "numbers"),
        );
        texts
            .bulk_load([("", "none"), ("a", ""), ("b", "a")])
            .unwrap();
        numbers.bulk_load([(1, 10), (2, 20)]).unwrap();

        assert_eq!(texts.get_with("c", str::len).unwrap(), None);
        assert_eq!(numbers.get_with(&2, |&value| value).unwrap(), Some(20));
        let nested = texts.get_with("b", |outer| {
            texts.insert("b", "changed").unwrap();
            (texts.get_with("", str::to_owned).unwrap(), outer.to_owned())
        });
        assert_eq!(nested.unwrap(), Some((Some("none".into()), "a".into())));

        let (mut entries, join) = (texts.iter(), |key: &str, value: &str| {
            format!("{key}={value}")
        });
        let found = [
            entries.next_with(join),
            entries.next_back_with(join),
            entries.next_with(join),
            entries.next_back_with(join),
        ];
        let found = Vec::from_iter(found.into_iter().flatten().map(Result::unwrap));
        assert_eq!(found, ["=none", "b=changed", "a="]);
        let sum = numbers
            .iter()
            .next_back_with(|&key, &value| u64::from(key) + value);
        assert_eq!(sum.transpose().unwrap(), Some(22));
    }
}

/// Stores any bytes under the name of `str`.
struct NotText([u8; 1]);

impl Value for NotText {
    type Owned = Self;
    const WIDTH: Option<usize> = None;

    fn type_name() -> String {
        str::type_name()
    }

    fn encode(&self) -> impl AsRef<[u8]> {
        self.0
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }
}

#[test]
fn nothing_is_lent_that_is_damaged_or_does_not_decode() {
    let site = hybrid();
    let pool = site.open();
    site.map::<str, NotText>(&pool, "map")
        .insert("bad", &NotText([0xff]))
        .unwrap();
    let map: Map<str, str> = pool.map("map").unwrap();
    assert_fails!(map.get_with("bad", str::len), Undecodable);
    assert_fails!(map.iter().next_with(|_, _| ()).unwrap(), Undecodable);

    map.insert("bad", "a value that will rot").unwrap();
    let at = site
        .bytes()
        .windows(8)
        .position(|bytes| bytes == b"will rot")
        .unwrap();
    let file = std::fs::File::options()
        .write(true)
        .open(&site.path)
        .unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, b"W", at as u64).unwrap();
    assert_fails!(map.get_with("bad", str::len), Corrupt);
    let mut entries = map.iter();
    assert_fails!(entries.next_with(|_, _| ()).unwrap(), Corrupt);
    assert!(entries.next().is_none());
}
