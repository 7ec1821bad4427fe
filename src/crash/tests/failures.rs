//! Allocations, syncs and DIMMs that fail.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use super::{blank, open, power_losses};
use crate::crash::Hardware;
use crate::heap::{BLOCK_ALIGN, NODE_ALIGN, OpenConfig};
use crate::{Engine, Error, Pool, Result};

type Model = BTreeMap<String, Vec<u8>>;

fn content(pool: &Pool) -> Model {
    pool.check().unwrap();
    pool.open_map::<str, [u8]>("map")
        .map_or(Model::new(), |map| map.iter().map(Result::unwrap).collect())
}

/// Write `number` of a sequence with a bulk load, splits, overwrites, batches and growth. The
/// model changes whether or not the pool does.
fn write(pool: &Pool, engine: &Engine, model: &mut Model, number: usize) -> Result<()> {
    let entry = |number: usize| {
        (
            format!("shared prefix {:03}", number * 7 % 120),
            vec![number as u8; number % 5 * 500],
        )
    };
    let entries = match number {
        0 => (0..engine.loaded_node_entries().max(45) - 5)
            .map(|key| (format!("loaded {key:03}"), vec![1]))
            .collect(),
        _ if number.is_multiple_of(10) => vec![entry(number), entry(number + 500)],
        _ => vec![entry(number)],
    };
    model.extend(entries.clone());
    let map = pool.map_with::<str, [u8]>("map", engine.clone())?;
    match &entries[..] {
        [(key, value)] => map.insert(key, value),
        [_, _] => {
            let mut batch = pool.batch();
            entries
                .iter()
                .try_for_each(|(key, value)| batch.insert(&map, key, value))?;
            batch.commit()
        }
        _ => map.bulk_load(entries).map(drop),
    }
}

const WRITES: usize = 140;

/// Among them, B+-trees that split inner nodes, promote overflow leaves and merge their buffers.
fn engines() -> [Engine; 5] {
    [
        "hybrid",
        "vlab",
        "nv",
        "overflow,node=128",
        "bp,node=128,buffer=9",
    ]
    .map(|text| text.parse().unwrap())
}

fn engines_and_media() -> impl Iterator<Item = (Engine, Hardware)> {
    engines().into_iter().flat_map(|engine| {
        [
            (engine.clone(), Hardware::OrderedLines),
            (engine, Hardware::Disk),
        ]
    })
}

/// Runs the sequence, in which a write may only fail with `Full`, and then changes nothing.
fn write_all(pool: &Pool, engine: &Engine, model: &mut Model) {
    for number in 0..WRITES {
        let mut after = model.clone();
        match write(pool, engine, &mut after, number) {
            Ok(()) => *model = after,
            Err(Error::Full { .. }) => assert_eq!(content(pool), *model),
            Err(error) => panic!("{error}"),
        }
    }
}

#[test]
fn a_failed_allocation_changes_nothing_whichever_it_is() {
    engines().into_iter().for_each(fail_each_allocation);
}

fn fail_each_allocation(engine: Engine) {
    let mut failures = 0;
    for nth in 0.. {
        let device = blank(Hardware::OrderedLines);
        let (pool, mut model) = (open(&device, OpenConfig::default()).unwrap(), Model::new());
        pool.registry.heap.allocations_left.store(nth, Relaxed);
        write_all(&pool, &engine, &mut model);
        if pool.registry.heap.allocations_left.load(Relaxed) >= 0 {
            break;
        }
        failures += 1;
        assert_eq!(content(&pool), model);
        drop(pool);
        assert_eq!(
            content(&open(&device, OpenConfig::default()).unwrap()),
            model
        );
    }
    assert!(failures > WRITES);
}

#[test]
fn no_space_at_any_call_of_growth_loses_nothing() {
    for (engine, hardware) in engines_and_media() {
        for nth in 0.. {
            let device = blank(hardware);
            let (pool, mut model) = (open(&device, OpenConfig::default()).unwrap(), Model::new());
            device.state().allocations_left = Some(nth);
            write_all(&pool, &engine, &mut model);
            for crashed in power_losses(&device, hardware, 3) {
                assert_eq!(
                    content(&open(&crashed, OpenConfig::default()).unwrap()),
                    model
                );
            }
            if device.state().allocations_left.is_some() {
                assert!(nth >= 2);
                break;
            }
        }
    }
}

#[test]
fn after_a_failed_sync_that_write_and_all_later_ones_fail() {
    for (engine, hardware) in engines_and_media() {
        for nth in 0.. {
            let device = blank(hardware);
            let (pool, mut model) = (open(&device, OpenConfig::default()).unwrap(), Model::new());
            device.state().syncs_left = Some(nth);
            let failed = (0..WRITES).find_map(|number| {
                let mut after = model.clone();
                let outcome = write(&pool, &engine, &mut after, number);
                outcome
                    .map(|()| model = after.clone())
                    .err()
                    .map(|error| (error, after))
            });
            let Some((error, unfinished)) = failed else {
                assert!(nth >= 2 && device.state().syncs_left.is_some());
                break;
            };
            assert!(
                matches!(error, Error::Poisoned { .. } | Error::Io { .. }),
                "{error}"
            );
            assert!(matches!(
                write(&pool, &engine, &mut Model::new(), 1),
                Err(Error::Poisoned { .. })
            ));
            assert!(matches!(
                pool.map::<u64, u64>("other"),
                Err(Error::Poisoned { .. })
            ));
            assert!(matches!(pool.sync(), Err(Error::Poisoned { .. })));
            // A reader gets an error or an acknowledged value, never the one that failed.
            if let Ok(map) = pool.open_map::<str, [u8]>("map") {
                for key in unfinished.keys() {
                    assert!(
                        map.get(key)
                            .map_or(true, |value| value.as_ref() == model.get(key))
                    );
                }
            }
            drop(pool);
            for crashed in power_losses(&device, hardware, 4)
                .into_iter()
                .chain([device])
            {
                let found = content(&open(&crashed, OpenConfig::default()).unwrap());
                assert!(
                    found == model || found == unfinished,
                    "sync {nth} on {hardware:?}"
                );
            }
        }
    }
}

#[test]
fn a_crashed_pool_whose_dimms_shut_down_unsafely_must_be_accepted() {
    let dimms = |name: &str, count| Some(vec![(name.to_owned(), count), ("second".to_owned(), 4)]);
    let device = blank(Hardware::OrderedLines);
    device.state().shutdowns = dimms("first", 1);
    let (pool, mut model) = (open(&device, OpenConfig::default()).unwrap(), Model::new());
    write(&pool, &Engine::default(), &mut model, 1).unwrap();
    let reopen = |shutdowns, config| {
        let crashed = power_losses(&device, Hardware::OrderedLines, 1).remove(0);
        crashed.state().shutdowns = shutdowns;
        (open(&crashed, config).map(|pool| content(&pool)), crashed)
    };

    for harmless in [dimms("first", 1), dimms("another machine's", 9), None] {
        assert_eq!(reopen(harmless, OpenConfig::default()).0.unwrap(), model);
    }
    let (refused, untouched) = reopen(dimms("first", 2), OpenConfig::default());
    assert!(matches!(refused, Err(Error::UnsafeShutdown { .. })));
    assert!(untouched.state().events.is_empty());
    let (accepted, device_after) = reopen(
        dimms("first", 2),
        OpenConfig {
            accept_unsafe_shutdown: true,
            ..OpenConfig::default()
        },
    );
    assert_eq!(accepted.unwrap(), model);
    assert_eq!(
        content(&open(&device_after, OpenConfig::default()).unwrap()),
        model
    );

    drop(pool);
    assert_eq!(
        reopen(dimms("first", 2), OpenConfig::default()).0.unwrap(),
        model
    );
}

#[test]
fn a_node_is_found_at_the_end_of_a_full_pool_behind_many_misaligned_gaps() {
    let pool = open(
        &blank(Hardware::OrderedLines),
        OpenConfig {
            max_size: Some(64 << 10),
            ..OpenConfig::default()
        },
    )
    .unwrap();
    let mut writer = pool.registry.heap.sole_writer().unwrap();
    // All that the header and the mirror leave.
    let heap = writer.allocate(44 << 10, BLOCK_ALIGN).unwrap();
    (0..12).for_each(|gap| writer.free(heap + gap * 2048 + 16, 1024));
    writer.free(heap + ((43 << 10) - 16), 1040);
    assert_eq!(
        writer.allocate(1024, NODE_ALIGN).unwrap(),
        heap + (43 << 10)
    );
    assert!(matches!(
        writer.allocate(1024, NODE_ALIGN),
        Err(Error::Full { .. })
    ));
}

#[test]
fn a_batch_of_more_leaves_than_a_new_arena_holds_is_finished_by_the_next_open() {
    const KEYS: u64 = 600_000;
    let mut config = OpenConfig::default();
    config.settings.memory_budget = Some(1 << 30);
    let commit = |syncs| {
        let device = blank(Hardware::Disk);
        let pool = open(&device, config).unwrap();
        let (map, mut batch) = (pool.map::<u128, ()>("map").unwrap(), pool.batch());
        (0..KEYS).for_each(|key| batch.insert(&map, &key.into(), &()).unwrap());
        device.state().syncs_left = Some(syncs);
        let (outcome, left) = (batch.commit(), device.state().syncs_left);
        (device, outcome, left)
    };
    // The last sync is the link's, and the one before it that of the leaves.
    let syncs = 1_000 - commit(1_000).2.unwrap();
    let (device, outcome, _) = commit(syncs - 2);
    assert!(outcome.is_err());
    let pool = open(&device, config).unwrap();
    assert_eq!(
        (pool.info().recovered, pool.indexes()[0].entries),
        (true, KEYS)
    );
}
