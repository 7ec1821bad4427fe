//! A writer in another process is killed with `SIGKILL`, again and again on one pool.

use std::collections::BTreeMap;

use remanent::{Options, Pool};

use crate::child::{self, Child};
use crate::support::*;

const SYNC_EVERY: u64 = 500;

/// The writes of a step. Several are made as a batch.
fn writes_of(step: u64) -> Vec<(String, Option<Vec<u8>>)> {
    let mut rng = fastrand::Rng::with_seed(step);
    let count = if step % 16 == 15 { 12 } else { 1 };
    let write = |_| {
        let value = step.to_le_bytes().repeat(rng.usize(1..60));
        (
            text_key(rng.u64(..3000)),
            (rng.u8(..4) > 0).then_some(value),
        )
    };
    (0..count).map(write).collect()
}

/// Takes steps from the one stored in the pool, reporting how many are durable, until killed.
fn write_until_killed(site: &Site, options: Options, report_every: u64) {
    let pool = options.open(&site.path).unwrap();
    let map = site.map::<str, [u8]>(&pool, "map");
    let start = site
        .map::<u32, u64>(&pool, "start")
        .get(&0)
        .unwrap()
        .unwrap();
    for step in start.. {
        match &writes_of(step)[..] {
            [(key, Some(value))] => map.insert(key, value).unwrap(),
            [(key, None)] => drop(map.remove(key).unwrap()),
            writes => {
                let mut batch = pool.batch();
                for (key, value) in writes {
                    match value {
                        Some(value) => batch.insert(&map, key, value).unwrap(),
                        None => batch.remove(&map, key).unwrap(),
                    }
                }
                batch.commit().unwrap();
            }
        }
        if (step + 1) % report_every == 0 {
            if report_every > 1 {
                pool.sync().unwrap();
            }
            child::report(step + 1);
        }
    }
}

fn advance(model: &mut BTreeMap<String, Vec<u8>>, step: u64) {
    for (key, value) in writes_of(step) {
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    }
}

/// After each kill the pool must hold the reported steps and at most `unreported` more.
fn kill_repeatedly(site: &Site, most_reports: u64, unreported: u64) {
    let seed = Seed::get();
    let mut rng = seed.rng();
    let (mut model, mut steps) = (BTreeMap::new(), 0);
    let contents = |pool: &Pool| {
        assert!(pool.info().recovered);
        pool.check().unwrap();
        BTreeMap::from_iter(entries(&site.map::<str, [u8]>(pool, "map")))
    };
    for _ in 0..10 {
        site.map::<u32, u64>(&site.open(), "start")
            .insert(&0, &steps)
            .unwrap();
        let mut child = Child::spawn(site);
        let awaited = (0..rng.u64(1..=most_reports))
            .map(|_| child.next_report().unwrap())
            .max();
        let reported = child.kill().or(awaited).unwrap();

        let image = site.bytes();
        let read_only = |medium| {
            contents(
                &Pool::options()
                    .medium(medium)
                    .read_only(true)
                    .open(&site.path)
                    .unwrap(),
            )
        };
        let found = read_only(site.medium);
        assert!(read_only(site.other_medium()) == found);
        assert!(site.bytes() == image, "a read-only open changed the file");
        let other = Pool::options()
            .medium(site.other_medium())
            .open(&site.path)
            .unwrap();
        assert!(contents(&other) == found);

        while steps < reported || model != found {
            assert!(
                steps < reported + unreported,
                "not the state after {reported} steps or soon after"
            );
            advance(&mut model, steps);
            steps += 1;
        }
    }
}

#[test]
fn acknowledged_writes_survive_a_kill_on_any_medium() {
    match child::inherited() {
        Some(site) => write_until_killed(&site, site.durable(), 1),
        None => sites().for_each(|site| kill_repeatedly(&site, 400, 1)),
    }
}

#[test]
fn a_killed_deferred_pool_keeps_a_prefix_with_all_that_was_synced() {
    match child::inherited() {
        Some(site) => write_until_killed(&site, site.options(), SYNC_EVERY),
        None => sites().for_each(|site| kill_repeatedly(&site, 4, SYNC_EVERY)),
    }
}
