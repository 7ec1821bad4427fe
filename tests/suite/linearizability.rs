//! Threads race on a few keys while the leaves around them split and vanish. Each key's history
//! must be that of a register: some order of the calls, consistent with real time, explains it.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use remanent::{Key, Map};

use crate::support::{Seed, beside, sites, text_key};

const THREADS: usize = 4;
const HOT_KEYS: u64 = 6;
/// Several leaves' worth of other keys lie between two hot ones.
const GAP: u64 = 150;

#[derive(Clone, Copy, Debug)]
enum Call {
    Get(Option<u64>),
    Insert(u64),
    Remove(bool),
    Swap {
        expected: Option<u64>,
        new: u64,
        swapped: bool,
    },
}

#[derive(Clone, Copy, Debug)]
struct Event {
    key: u64,
    call: Call,
    began: u64,
    ended: u64,
}

impl Call {
    /// The value after the call, unless its result is impossible with `value` before it.
    fn applied_to(self, value: Option<u64>) -> Option<Option<u64>> {
        match self {
            Self::Get(seen) => (seen == value).then_some(value),
            Self::Insert(new) => Some(Some(new)),
            Self::Remove(was_there) => (was_there == value.is_some()).then_some(None),
            Self::Swap {
                expected,
                new,
                swapped,
            } => {
                (swapped == (expected == value)).then_some(if swapped { Some(new) } else { value })
            }
        }
    }
}

/// Searches the states (calls taken from each thread, value) for one that has taken every call.
fn is_linearizable(threads: &[Vec<Event>]) -> bool {
    let mut open = vec![([0; THREADS], None)];
    let mut seen = HashSet::new();
    while let Some((taken, value)) = open.pop() {
        let next = || {
            (0..threads.len())
                .filter_map(|thread| Some((thread, threads[thread].get(taken[thread])?)))
        };
        let Some(first_end) = next().map(|(_, event)| event.ended).min() else {
            return true;
        };
        for (thread, event) in next().filter(|(_, event)| event.began < first_end) {
            let mut taken = taken;
            taken[thread] += 1;
            let state = event.call.applied_to(value).map(|value| (taken, value));
            open.extend(state.filter(|&state| seen.insert(state)));
        }
    }
    false
}

#[test]
fn the_checker_rejects_a_stale_read() {
    let event = |call, began, ended| {
        vec![Event {
            key: 0,
            call,
            began,
            ended,
        }]
    };
    assert!(is_linearizable(&[
        event(Call::Insert(1), 0, 2),
        event(Call::Get(None), 1, 3)
    ]));
    assert!(!is_linearizable(&[
        event(Call::Insert(1), 0, 1),
        event(Call::Get(None), 2, 3)
    ]));
}

fn race<K: Key + ?Sized>(
    map: &Map<K, u64>,
    key_of: fn(u64) -> Box<K>,
    clock: &AtomicU64,
    seed: u64,
) -> Vec<Event> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut last_seen = [None; HOT_KEYS as usize];
    let one_call = |_| {
        let key = rng.u64(..HOT_KEYS);
        let (stored, expected) = (key_of(key * GAP), last_seen[key as usize]);
        // The time also serves as a value that no other call writes.
        let began = clock.fetch_add(1, SeqCst);
        let call = match rng.u8(..6) {
            0 | 1 => Call::Get(map.get(&stored).unwrap()),
            2 => Call::Get(
                map.range(&*stored..=&*stored)
                    .next()
                    .map(|entry| entry.unwrap().1),
            ),
            3 => map
                .insert(&stored, &began)
                .map(|()| Call::Insert(began))
                .unwrap(),
            4 => Call::Remove(map.remove(&stored).unwrap()),
            _ => Call::Swap {
                expected,
                new: began,
                swapped: map
                    .compare_and_swap(&stored, expected.as_ref(), Some(&began))
                    .unwrap(),
            },
        };
        let ended = clock.fetch_add(1, SeqCst);
        if let Call::Get(seen) = call {
            last_seen[key as usize] = seen;
        }
        Event {
            key,
            call,
            began,
            ended,
        }
    };
    (0..40_000).map(one_call).collect()
}

fn stress<K: Key + ?Sized>(key_of: fn(u64) -> Box<K>) {
    let seed = Seed::get();
    for site in sites() {
        let pool = site.open();
        let (map, clock) = (&site.map::<K, u64>(&pool, "map"), &AtomicU64::new(0));
        let churn = |thread, round| {
            // Each thread owns half of the cold keys, so it knows what a remove must find.
            let half = HOT_KEYS * GAP / 2;
            let number = thread * half + round % half;
            match (number % GAP, round / half % 2) {
                (0, _) => {}
                (_, 0) => map.insert(&key_of(number), &0).unwrap(),
                _ => assert!(map.remove(&key_of(number)).unwrap()),
            }
        };
        let mut rng = seed.rng();
        let histories = beside(2, churn, || {
            thread::scope(|scope| {
                [(); THREADS]
                    .map(|()| rng.u64(..))
                    .map(|seed| scope.spawn(move || race(map, key_of, clock, seed)))
                    .map(|racer| racer.join().unwrap())
            })
        });
        for key in 0..HOT_KEYS {
            let of_key = histories.each_ref().map(|events| {
                events
                    .iter()
                    .filter(|event| event.key == key)
                    .copied()
                    .collect()
            });
            assert!(is_linearizable(&of_key), "no order explains hot key {key}");
        }
        pool.check().unwrap();
    }
}

#[test]
fn calls_on_inline_entries_are_linearizable() {
    stress::<u64>(Box::new);
}

#[test]
fn calls_on_records_are_linearizable() {
    stress::<str>(|number| text_key(number).into());
}
