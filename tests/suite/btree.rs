//! What each scheme of the B+-tree family saves, against the same tree without it, and how well the
//! cost model foresees it. These are counts, so they are exact.

use std::collections::BTreeMap;

use remanent::{CostModel, Engine, Map, Meter, Pool};

use crate::support::*;

const KEYS: u64 = 40_000;

struct Tree {
    pool: Pool,
    map: Map<u64, u64>,
    _site: Site,
}

impl Tree {
    fn new(engine: &str) -> Self {
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        let pool = site.options().meter(true).create(&site.path).unwrap();
        Self {
            map: site.map(&pool, "map"),
            pool,
            _site: site,
        }
    }

    fn insert(&self, keys: impl IntoIterator<Item = u64>) -> Meter {
        cost_of(&self.pool, || {
            keys.into_iter()
                .for_each(|key| self.map.insert(&key, &!key).unwrap())
        })
    }

    /// The share of slots in use.
    fn used(&self) -> f64 {
        let info = &self.pool.indexes()[0];
        info.entries as f64 / info.capacity as f64
    }
}

fn uniform(count: u64) -> impl Iterator<Item = u64> {
    (0..count).map(scatter)
}

/// Half of the keys are in the lowest sixteenth of the range.
fn skewed(count: u64) -> impl Iterator<Item = u64> {
    uniform(count).map(|key| {
        ((key as f64 / u64::MAX as f64).powi(4) * (1u64 << 60) as f64) as u64 + key % 1024
    })
}

/// Skewed, around a place that jumps five times.
fn shifting(count: u64) -> impl Iterator<Item = u64> {
    (0..)
        .zip(skewed(count))
        .map(move |(number, key)| key + scatter(1 + number * 5 / count) / 2)
}

fn inserting(engine: &str) -> Meter {
    Tree::new(engine).insert(uniform(KEYS))
}

fn node_lines(meter: Meter) -> u64 {
    meter.lines_flushed - meter.log_lines_flushed
}

#[test]
fn unsorted_leaves_write_less_than_sorted_ones() {
    let classic = inserting("classic");
    for engine in [
        "unsorted",
        "bitmap",
        "wb",
        "sub-balanced",
        "classic,leaf=sections",
    ] {
        let other = inserting(engine);
        assert!(
            node_lines(other) * 10 < node_lines(classic) * 8,
            "{other:?} {classic:?}"
        );
        assert!(other.log_lines_flushed * 3 < classic.log_lines_flushed);
    }
}

#[test]
fn one_word_commits_what_it_can() {
    for engine in ["bitmap", "wb", "ub", "sb"] {
        let tree = Tree::new(engine);
        tree.insert(0..10);
        let insert = tree.insert([10]);
        assert_eq!((insert.fences, insert.log_lines_flushed), (2, 0));
        let update = cost_of(&tree.pool, || tree.map.insert(&3, &0).unwrap());
        assert_eq!((update.lines_flushed, update.fences), (1, 1));
        let remove = cost_of(&tree.pool, || assert!(tree.map.remove(&3).unwrap()));
        assert_eq!((remove.lines_flushed, remove.fences), (1, 1));
    }
}

#[test]
fn a_slot_array_and_a_sorted_section_save_reads() {
    let reads = |engine| {
        let tree = Tree::new(engine);
        tree.map.bulk_load((0..2000).map(|key| (key, key))).unwrap();
        cost_of(&tree.pool, || {
            (0..2000).for_each(|key| assert_eq!(tree.map.get(&key).unwrap(), Some(key)))
        })
        .lines_read
    };
    let unsorted = reads("ub,node=4096");
    assert!(reads("ub,node=4096,leaf=slots") * 2 < unsorted);
    assert!(reads("sb,node=4096") * 2 < unsorted);
}

#[test]
fn inner_nodes_in_dram_cost_no_writes() {
    let (pool, dram) = (inserting("ub,inner=pool"), inserting("ub"));
    assert!(pool.inner_lines_flushed > 2 * pool.splits && dram.inner_lines_flushed <= 2);
    assert_eq!(pool.splits, dram.splits);
}

#[test]
fn overflow_leaves_write_their_parents_less_often() {
    let meters =
        [0, 1, 2, 4].map(|factor| inserting(&format!("overflow,overflow={factor},node=128")));
    assert_eq!(meters[0].parent_updates, meters[0].splits);
    for pair in meters.windows(2) {
        assert!(
            pair[1].parent_updates * 10 < pair[0].parent_updates * 7,
            "{pair:?}"
        );
        assert!(
            pair[1].inner_lines_flushed < pair[0].inner_lines_flushed,
            "{pair:?}"
        );
    }
}

#[test]
fn a_midpoint_split_cuts_by_value_and_leaves_no_side_empty() {
    let moved = |engine, keys: &[u64]| Tree::new(engine).insert(keys.iter().copied()).entries_moved;
    let lopsided: Vec<u64> = (0..24).chain(u64::MAX - 6..=u64::MAX).collect();
    assert_eq!(
        (
            moved("sub-balanced", &lopsided),
            moved("unsorted", &lopsided)
        ),
        (6, 14)
    );
    let outlier: Vec<u64> = [u64::MAX].into_iter().chain(0..30).collect();
    assert_eq!(moved("sub-balanced", &outlier), moved("unsorted", &outlier));

    let tree = Tree::new("unsorted");
    let names = tree
        .pool
        .map_with::<str, ()>("names", Engine::SUB_BALANCED)
        .unwrap();
    let name = |number: u8| {
        format!(
            "a/long/shared/prefix/{}{number:02}",
            if number < 24 { 'a' } else { 'z' }
        )
    };
    let cost = cost_of(&tree.pool, || {
        (0..31).for_each(|number| names.insert(&name(number), &()).unwrap())
    });
    assert_eq!(cost.entries_moved, 6);
}

#[test]
fn a_lower_merging_factor_trades_space_for_writes() {
    let outcomes = ["0.5", "0.25", "0"].map(|factor| {
        let tree = Tree::new(&format!("unsorted,node=256,merge={factor}"));
        tree.insert(uniform(KEYS));
        let cost = cost_of(&tree.pool, || {
            uniform(KEYS * 3 / 4).for_each(|key| assert!(tree.map.remove(&key).unwrap()))
        });
        tree.pool.check().unwrap();
        (node_lines(cost), tree.pool.info().used_bytes, tree.used())
    });
    assert!(outcomes[0].2 >= 0.5, "{outcomes:?}");
    for pair in outcomes.windows(2) {
        assert!(
            pair[1].0 * 100 < pair[0].0 * 95 && pair[1].1 * 100 > pair[0].1 * 105,
            "{outcomes:?}"
        );
    }
}

#[test]
fn the_predictor_moves_fewer_entries_in_splits() {
    let moved = |split: &str, keys: &[u64]| {
        Tree::new(&format!("bp,buffer=2000,split={split}"))
            .insert(keys.iter().copied())
            .entries_moved
    };
    for keys in [
        Vec::from_iter(uniform(KEYS)),
        Vec::from_iter(skewed(KEYS)),
        Vec::from_iter(shifting(KEYS)),
    ] {
        let (predicted, median) = (moved("predicted", &keys), moved("median", &keys));
        println!("{predicted} against {median}");
        assert!(predicted * 100 < median * 95);
    }
}

#[test]
fn the_predictor_keeps_its_leaves_more_than_half_used() {
    let kinds = [
        (Vec::from_iter(uniform(3 * KEYS)), 3),
        (Vec::from_iter(skewed(3 * KEYS)), 3),
        (Vec::from_iter(shifting(3 * KEYS)), 3),
        // These never come back to fill the skeleton.
        (Vec::from_iter(0..3 * KEYS), 9),
    ];
    for (keys, warm_up_merges) in kinds {
        let tree = Tree::new("bp");
        let uses: Vec<f64> = keys
            .chunks(4096)
            .map(|keys| {
                tree.insert(keys.iter().copied());
                // Without the buffer, which is full.
                let info = &tree.pool.indexes()[0];
                (info.entries - keys.len() as u64) as f64 / (info.nodes * 30) as f64
            })
            .collect();
        println!("{uses:.2?}");
        assert!(uses[1] < 0.4, "the first merge builds a sparse skeleton");
        assert!(uses[warm_up_merges..].iter().all(|&used| used >= 0.55));
    }
}

#[test]
fn the_warm_up_builds_leaves_for_k_times_its_keys() {
    let used = |node: u32, keys: Vec<u64>| {
        let tree = Tree::new(&format!("bp,split=forecast,node={node}"));
        assert_eq!(tree.insert(keys).entries_moved, 0);
        tree.used()
    };
    for (node, k) in [(256, 1.0), (512, 2.0), (1024, 4.0)] {
        let used = used(node, uniform(4097).collect());
        assert!((0.55..0.69).contains(&(used * k)), "{node}: {used}");
    }
    // No key can come between these.
    assert!(used(1024, (0..4097).collect()) > 0.65);
}

#[test]
fn a_forecast_moves_fewer_entries_than_the_median_and_fills_its_leaves() {
    for keys in [
        Vec::from_iter(uniform(KEYS)),
        Vec::from_iter(skewed(KEYS)),
        Vec::from_iter(shifting(KEYS)),
    ] {
        let [(forecast, used), (median, _)] = ["forecast", "median"].map(|split| {
            let tree = Tree::new(&format!("bp,buffer=2000,node=1024,split={split}"));
            (tree.insert(keys.iter().copied()).entries_moved, tree.used())
        });
        println!("{forecast} against {median}, {used:.2} used");
        assert!(forecast * 100 < median * 95 && used > 0.55);
    }
}

#[test]
fn a_forecast_learns_of_the_leaves_that_it_finds_on_opening() {
    let splits = |split: &str| {
        let engine = format!("bp,buffer=200,split={split}");
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        // These leave room for three entries in each leaf, and each round brings one.
        let loaded = (0..5400).map(|key| (key << 20, key));
        let map = site.map::<u64, u64>(&site.open(), "map");
        map.bulk_load(loaded).unwrap();
        drop(map);
        let pool = site.options().meter(true).open(&site.path).unwrap();
        let map = site.map::<u64, u64>(&pool, "map");
        for round in 1..=3 {
            (0..200).for_each(|leaf| map.insert(&((leaf * 27) << 20 | round), &0).unwrap());
        }
        pool.meter().splits
    };
    assert_eq!(splits("median"), 0);
    assert!(splits("forecast") > 100);
}

#[test]
fn the_buffer_flushes_fewer_leaf_lines() {
    let (direct, buffered) = (inserting("sb"), inserting("bb"));
    assert!(
        node_lines(buffered) * 10 < node_lines(direct) * 6,
        "{buffered:?} {direct:?}"
    );
    assert!(buffered.log_lines_flushed >= KEYS);
}

#[test]
fn buffered_updates_and_removes_leave_the_leaves_alone_until_a_merge() {
    let costs = ["inserts", "all"].map(|buffered| {
        let tree = Tree::new(&format!("bb,buffer=1000,merge=0,buffered={buffered}"));
        tree.map.bulk_load((0..2000).map(|key| (key, key))).unwrap();
        let waiting = cost_of(&tree.pool, || {
            (0..10)
                .for_each(|round| (0..100).for_each(|key| tree.map.insert(&key, &round).unwrap()));
            (100..1000).for_each(|key| assert!(tree.map.remove(&key).unwrap()));
        });
        let merging = tree.insert([2000]);
        assert_eq!(tree.map.len(), 1101);
        assert_eq!(tree.map.range(99..).nth(1).unwrap().unwrap(), (1000, 1000));
        assert_eq!(tree.map.get(&99).unwrap(), Some(9));
        [waiting, merging].map(node_lines)
    });
    // Growing the pool for the log takes a line.
    assert!(
        matches!(costs, [[1900..2000, 0], [0..=1, 100..300]]),
        "{costs:?}"
    );
}

#[test]
fn a_full_pool_gets_the_space_of_removes_that_wait() {
    let site = Site::new("bb,buffered=all".parse().unwrap(), EMULATED);
    let pool = site.open_capped(512 << 10);
    let map = site.map::<u64, [u8]>(&pool, "map");
    map.bulk_load((0..300).map(|key| (key, [1; 900]))).unwrap();
    (0..200).for_each(|key| assert!(map.remove(&key).unwrap()));
    let count = fill(|number| map.insert(&(1000 + number), &[2; 900]));
    assert!(100 + count > 450, "{count}");
    (200..300).for_each(|key| assert!(map.remove(&key).unwrap()));
    assert_eq!(map.len(), count);
    pool.check().unwrap();
}

#[test]
fn damage_never_brings_back_what_a_change_in_the_buffer_has_outdated() {
    let site = Site::in_memory("bb,buffered=all,node=128".parse().unwrap(), EMULATED);
    let name = |number: u64| format!("{number:02} is a key");
    let map = site.map::<str, u64>(&site.open(), "map");
    map.bulk_load((0..20).map(|number| (name(number), number)))
        .unwrap();
    for number in 0..6 {
        assert!(map.remove(&name(3 * number)).unwrap());
        map.insert(&name(3 * number + 1), &100).unwrap();
    }
    let right = entries(&map);
    drop(map);
    let (sound, mut outcomes) = (site.bytes(), [0; 3]);
    let words = (16 << 10..sound.len())
        .step_by(8)
        .filter(|&at| sound[at..at + 8] != [0; 8]);
    for at in words {
        let (mut image, copy) = (sound.clone(), site.beside("copy"));
        image[at + 3] ^= 0x10;
        std::fs::write(&site.path, image).unwrap();
        let Ok(report) = Pool::salvage(&site.path, &copy) else {
            continue;
        };
        let pool = site.options().read_only(true).open(&copy).unwrap();
        let found = pool
            .map::<str, u64>("map")
            .map_or(Vec::new(), |map| entries(&map));
        assert!(
            found.iter().all(|entry| right.contains(entry)),
            "at {at}: {found:?}"
        );
        assert!(found == right || !report.losses.is_empty(), "at {at}");
        outcomes[usize::from(!found.is_empty()) + usize::from(found == right)] += 1;
        std::fs::remove_file(copy).unwrap();
    }
    assert!(!outcomes.contains(&0), "{outcomes:?}");
}

#[test]
fn wear_tells_the_undo_log_from_the_nodes() {
    let tree = Tree::new("classic");
    tree.insert(uniform(5000));
    let wear = tree.pool.wear();
    assert!(wear.max_writes > 9000, "{wear:?}");
    assert!((16..500).contains(&wear.max_node_writes), "{wear:?}");
}

#[test]
fn a_batch_sets_aside_little_more_than_it_needs() {
    for engine in ["classic", "bp"] {
        let tree = Tree::new(engine);
        let batch_of = |keys: std::ops::Range<u64>| {
            let mut batch = tree.pool.batch();
            keys.for_each(|key| batch.insert(&tree.map, &scatter(key), &key).unwrap());
            batch.commit().unwrap();
            tree.pool.info().size_bytes
        };
        // The log takes 32 bytes for each, and half-full leaves 34.
        let size = batch_of(0..5 * KEYS);
        assert!(size < 5 * KEYS * 90, "{size}");
        assert_eq!(batch_of(5 * KEYS..5 * KEYS + 1), size);
    }
}

#[test]
fn a_damaged_key_spoils_only_the_calls_that_need_it() {
    for engine in ["classic", "wb", "bb,buffer=40", "bp"] {
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        let (key, victim) = (
            |number: u64| format!("{}/{}", number / 100, text_key(number)),
            195,
        );
        let map = site.map::<str, u64>(&site.open(), "map");
        (0..200).for_each(|number| map.insert(&key(number), &number).unwrap());
        drop(map);
        let mut image = site.bytes();
        for at in (0..image.len()).step_by(8) {
            if image[at..].starts_with(key(victim).as_bytes()) {
                image[at + 10] ^= 0x20;
            }
        }
        std::fs::write(&site.path, image).unwrap();

        let pool = site.open();
        let map = site.map::<str, u64>(&pool, "map");
        assert_fails!(map.get(&key(victim)), Corrupt);
        assert_fails!(map.iter().collect::<Result<Vec<_>, _>>(), Corrupt);
        assert_fails!(pool.check(), Corrupt);
        (0..100).for_each(|number| map.insert(&format!("{}+", key(number)), &0).unwrap());
        (0..100).for_each(|number| assert_eq!(map.get(&key(number)).unwrap(), Some(number)));
        assert_eq!(map.range(.."0/b").count(), 200);
    }
}

#[test]
fn the_model_foresees_the_writes_of_an_insert() {
    for preset in ["classic", "unsorted"] {
        for node in [256, 512, 1024] {
            let engine = format!("{preset},node={node}");
            let measured = node_lines(inserting(&engine)) as f64 / KEYS as f64;
            let predicted = CostModel::new(&engine.parse().unwrap(), KEYS)
                .unwrap()
                .insert()
                .lines_written;
            println!("{predicted:.2} predicted, {measured:.2} measured");
            assert!((predicted / measured - 1.0).abs() < 0.2);
        }
    }
}

#[test]
fn the_model_follows_the_papers_equations() {
    // Four lines hold 14 entries, so f·b is 11.25, the height 6, and a node's entries take 3 lines.
    let model = CostModel::new(&"classic,node=256".parse().unwrap(), 1_000_000).unwrap();
    assert_eq!((model.height(), model.search().lines_read), (6, 12.0));
    let (insert, written) = (model.insert(), 3.0 + 3.0 / 9.25);
    assert_eq!(
        (insert.lines_written, insert.lines_read),
        (written, 12.0 + written)
    );
    assert_eq!(insert.bits_flipped, 128.0 * written);
    let cached = model.miss_rate(0.0).unwrap().insert();
    assert!(
        (insert.time_ns - cached.time_ns - (12.0 + written) * 50.0 - written * 500.0).abs() < 1e-9
    );
    assert_eq!(cached.energy_nj, 0.0);
    assert_fails!(model.fill(f64::NAN), InvalidInput);
    for engine in [Engine::HYBRID, Engine::BB, Engine::OVERFLOW, Engine::WB] {
        assert_fails!(CostModel::new(&engine, 1), InvalidInput);
    }
}

#[test]
fn engines_print_as_they_parse() {
    for engine in every_engine() {
        assert_eq!(engine.to_string().parse::<Engine>().unwrap(), engine);
    }
    let printed = |text: &str| text.parse::<Engine>().unwrap().to_string();
    assert_eq!(
        printed("unsorted,merge=0.250,node=512"),
        "unsorted,merge=0.25"
    );
    assert_eq!(printed("btree,merge=-0"), "classic,merge=0");
}

#[test]
fn a_combination_that_makes_no_sense_is_refused_with_the_reason() {
    for (text, reason) in [
        ("ub,overflow=1", "in DRAM costs none"),
        ("classic,split=midpoint", "in order already"),
        ("bp,buffer=0", "needs buffer=N"),
        ("bp,merge=0.1", "needs merge=0"),
        ("unsorted,split=forecast", "needs buffer=N"),
        ("sb,buffered=all", "needs buffer=N"),
        ("bb,buffered=some", "one of inserts, all"),
        ("bb,split=forecast", "needs merge=0"),
        ("classic,node=100", "from 128 to 4096"),
        ("classic,node=8192", "from 128 to 4096"),
        ("classic,merge=0.6", "from 0 to 0.5"),
        ("classic,merge=NaN", "from 0 to 0.5"),
        ("classic,overflow=5", "from 0 to 4"),
        (
            "classic,leaf=hash",
            "sorted, counter, bitmap, slots, sections",
        ),
        ("classic,node=128,node=256", "twice"),
        ("classic,", "the parameters are"),
        ("clasic", "classic, unsorted"),
    ] {
        let message = text.parse::<Engine>().unwrap_err().to_string();
        assert!(message.contains(reason), "{text}: {message}");
    }
}

#[test]
fn any_combination_keeps_its_entries_as_it_grows_and_shrinks() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    let presets = Engine::all().split_off(3);
    for round in 0..200 {
        let text = format!(
            "{},node={},overflow={},merge={},buffer={}",
            presets[round % presets.len()],
            64 * [2, 2, 3, 4, 7, 17, 64][rng.usize(..7)],
            rng.u8(..9).saturating_sub(4),
            f64::from(rng.u8(..9).saturating_sub(3)) / 10.0,
            [0, 0, 1, 10, 300][rng.usize(..5)],
        );
        // Each is added where it makes sense.
        let with = |text: String, more: &str| match format!("{text},{more}") {
            longer if longer.parse::<Engine>().is_ok() => longer,
            _ => text,
        };
        let text = if round % 2 == 0 {
            with(text, "buffered=all")
        } else {
            text
        };
        let text = if round % 3 == 0 {
            with(text, "split=forecast")
        } else {
            text
        };
        let Ok(engine) = text.parse() else { continue };
        let (site, mut model) = (Site::new(engine, EMULATED), BTreeMap::new());
        for inserts_in_ten in [9, 5, 0] {
            let pool = site.open();
            let map = site.map::<str, u64>(&pool, "map");
            for _ in 0..1500 {
                let key = text_key(rng.u64(..800));
                if rng.u8(..10) < inserts_in_ten {
                    let value = rng.u64(..);
                    map.insert(&key, &value).unwrap();
                    model.insert(key, value);
                } else {
                    assert_eq!(map.remove(&key).unwrap(), model.remove(&key).is_some());
                }
            }
            pool.check().unwrap();
            assert_same(
                map.iter().rev().map(Result::unwrap),
                model.clone().into_iter().rev(),
            );
        }
    }
}
