//! What builds, opens and queries cost, in the meter's lines.

use fastrand::Rng;
use remanent::{Cache, Condition, Pool};

use super::model::*;
use crate::support::*;

const ROWS: usize = 60_000;

/// As in the paper, three levels are full and a few rows are below each of their entries.
fn table() -> (Site, Pool, Model) {
    let (site, model) = (
        site(EMULATED),
        Model::new(vec![Spread::dense(18); 8], ROWS, &mut Rng::with_seed(1)),
    );
    let pool = site.options().meter(true).create(&site.path).unwrap();
    (site, pool, model)
}

fn exact_matches(model: &Model, count: usize) -> Vec<Vec<Condition>> {
    model
        .rows
        .values()
        .take(count)
        .map(|row| Model::exact_match(row))
        .collect()
}

#[test]
fn a_build_writes_each_line_once_and_an_open_reads_none() {
    let (site, pool, model) = table();
    let cost = cost_of(&pool, || drop(model.build(&pool, "t").unwrap()));
    let lines = pool.indexes()[0].nodes;
    assert!(
        cost.lines_flushed < lines * 102 / 100 && cost.fences < 20,
        "{cost:?}"
    );
    assert!(lines * 64 < ROWS as u64 * 8 * 4 * 2 / 3);
    drop(pool);
    let pool = site.options().meter(true).open(&site.path).unwrap();
    let elf = pool.open_elf("t", Cache::None).unwrap();
    assert!(pool.meter().lines_read < 50);

    let cost = cost_of(&pool, || {
        assert!(elf.count(&["c0>=3".parse().unwrap()]).unwrap() > 40_000)
    });
    assert_eq!(cost.lines_read, 1);
    let cost = cost_of(&pool, || assert_eq!(elf.query(&[]).unwrap().count(), ROWS));
    assert_eq!(cost.lines_read, ROWS as u64 / 15);
}

#[test]
fn a_cache_keeps_its_budget_and_its_hits_cost_no_read() {
    let (_site, pool, model) = table();
    model.build(&pool, "t").unwrap();
    let queries = exact_matches(&model, 2000);
    let run = |policy: &str| {
        let elf = pool.open_elf("t", policy.parse().unwrap()).unwrap();
        let cost = cost_of(&pool, || {
            queries
                .iter()
                .for_each(|it| assert!(!ids(&elf, it).unwrap().is_empty()))
        });
        let stats = elf.cache_stats();
        assert_eq!(cost.lines_read, stats.misses, "{policy}");
        println!("{policy}: {stats:?}");
        stats
    };
    let (none, full, levels) = (
        run("none"),
        run("full"),
        [run("levels:1"), run("levels:2"), run("levels:3")],
    );
    assert_eq!(
        (none.bytes, none.hits, full.misses, full.hit_rate()),
        (0, 0, 0, 1.0)
    );
    assert_eq!(full.bytes, pool.indexes()[0].nodes * 64);
    assert!(none.misses < 6 * 2000);
    // One line for each full level.
    assert_eq!(levels.map(|it| it.hits), [2000, 4000, 6000]);
    assert!(levels[2].misses * 2 < none.misses && levels[2].bytes * 20 < full.bytes);

    for (policy, budget) in [
        ("dynamic:8K", 8192),
        ("probability:8K", 8192),
        ("levels:2+dynamic:8K", 8192 + levels[1].bytes),
    ] {
        let stats = run(policy);
        assert!(
            (budget * 9 / 10..=budget).contains(&stats.bytes) && stats.hits > 3600,
            "{policy}"
        );
    }
    for policy in ["dynamic:0", "probability:0", "levels:0"] {
        assert_eq!(run(policy), none);
    }
    for policy in POLICIES {
        assert_eq!(policy.to_string().parse::<Cache>().unwrap(), policy);
    }
    assert_fails!("dynamic:99999999999G".parse::<Cache>(), InvalidInput);
}

#[test]
fn a_full_dynamic_cache_follows_the_queries() {
    let (_site, pool, model) = table();
    model.build(&pool, "t").unwrap();
    let elf = pool
        .open_elf("t", Cache::Dynamic { bytes: 16 << 10 })
        .unwrap();
    let queries = exact_matches(&model, 3000);
    let count = |queries: &[Vec<Condition>]| {
        queries
            .iter()
            .for_each(|it| assert!(elf.count(it).unwrap() > 0))
    };
    count(&queries);
    for hot in queries.chunks(10).take(3) {
        (0..10).for_each(|_| count(hot));
        // MonoLists are not cached: one or two lines for each query.
        assert!(cost_of(&pool, || count(hot)).lines_read <= 15);
    }
}

#[test]
fn probability_keeps_the_deep_lists_that_most_rows_are_below() {
    let (rng, site) = (&mut Rng::with_seed(1), site(EMULATED));
    let mut model = Model::new(vec![Spread::dense(30); 5], 5000, rng);
    for _ in 0..5000 {
        let mut row = model.random_row(rng);
        row[..4].fill(27.into());
        model.add(row);
    }
    let pool = site.open();
    model.build(&pool, "t").unwrap();
    let elf = pool
        .open_elf("t", Cache::Probability { bytes: 2048 })
        .unwrap();
    assert!(
        elf.count(&Model::exact_match(&model.rows[&id(10_000)]))
            .unwrap()
            > 100
    );
    assert_eq!(elf.cache_stats().hit_rate(), 1.0);
}

#[test]
fn threads_share_a_dynamic_cache_that_is_always_evicting() {
    let (rng, site) = (&mut Rng::with_seed(1), site(EMULATED));
    let (pool, model) = (
        site.open(),
        Model::new(vec![Spread::dense(9); 4], 3000, rng),
    );
    model.build(&pool, "t").unwrap();
    let elf = pool.open_elf("t", Cache::Dynamic { bytes: 600 }).unwrap();
    let cases: Vec<_> = exact_matches(&model, 50)
        .into_iter()
        .map(|it| (model.filter(&it), it))
        .collect();
    let ask = |thread, round| {
        let (expected, conditions) = &cases[(scatter(round) + thread) as usize % cases.len()];
        assert_eq!(ids(&elf, conditions).unwrap(), *expected);
    };
    beside(2, ask, || (0..30_000).for_each(|round| ask(7, round)));
    assert!(elf.cache_stats().hits > 0);
}
