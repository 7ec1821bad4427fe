//! Queries, writers and backups at the same time.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use remanent::Error;

use super::*;

const ROWS: u64 = 20_000;

#[test]
fn threads_that_query_and_write_see_each_lasting_entry_once() {
    for options in every_method() {
        let site = site(EMULATED);
        let pool = site.open();
        let (index, model) = scattered(&pool, options, ROWS);
        let lasts = |entry: &(u64, u64)| entry.1.is_multiple_of(2);
        let query = |number| {
            let keys = key_of(number)..key_of(number) + 15;
            let found = all(index.range(keys.clone()));
            assert!(found.is_sorted());
            let expected = model.iter().filter(|it| keys.contains(&it.0));
            assert_same(
                found.into_iter().filter(lasts),
                expected.copied().filter(lasts),
            );
        };
        let changed = AtomicU64::new(0);
        let work = |thread, round| match (thread, 2 * round + 1) {
            (0, row) if row < ROWS => {
                assert!(index.update(&key_of(row), &key_of(row + 1), row).unwrap());
                assert!(index.remove(&key_of(row + 1), row).unwrap());
                changed.store(row + 1, SeqCst);
            }
            _ => query(thread << 32 | round),
        };
        beside(3, work, || {
            for round in 0..60 {
                query(round);
                if round % 20 == 0 {
                    pool.check().unwrap();
                }
            }
            index.finish_merge().unwrap();
        });
        let left = model
            .iter()
            .filter(|it| lasts(it) || it.1 >= changed.load(SeqCst));
        assert_same(all(index.range(..)), left.copied());
        pool.check().unwrap();
    }
}

#[test]
fn a_query_or_a_dump_beside_a_drop_is_whole_or_not_found() {
    for options in methods() {
        let site = site(EMULATED);
        let pool = site.open();
        let (index, model) = scattered(&pool, options, ROWS);
        let (dump, rounds) = (dumped(&pool), AtomicU64::new(0));
        let work = |thread, round| {
            let outcome = if thread == 0 {
                let mut text = Vec::new();
                let empty = b"remanent-dump\t1\nend\t0\n";
                (pool.dump(&mut text)).map(|()| assert!(text == dump || text == empty))
            } else {
                let keys = key_of(round)..key_of(round) + 100;
                let expected = model.iter().filter(|it| keys.contains(&it.0));
                let found = index.range(keys.clone()).collect::<Result<Vec<_>>>();
                found.map(|found| assert_same(found, expected.copied()))
            };
            rounds.fetch_add(1, SeqCst);
            assert!(matches!(outcome, Ok(()) | Err(Error::NotFound { .. })));
        };
        beside(2, work, || {
            for _ in 0..100_000 {
                if rounds.load(SeqCst) >= 4 {
                    break;
                }
                std::thread::yield_now();
            }
            assert!(pool.drop_index("index").unwrap());
        });
        pool.check().unwrap();
    }
}

#[test]
fn an_open_iterator_blocks_no_writer_on_its_own_thread() {
    let site = site(EMULATED);
    let pool = site.open();
    let (index, model) = scattered(&pool, AdaptiveOptions::default(), 5000);
    let removed = index.peek(..).map(Result::unwrap).inspect(|(key, row)| {
        assert!(index.remove(key, *row).unwrap());
        if *key == 500 {
            index.finish_merge().unwrap();
        }
    });
    assert_same(removed, model);
    assert!(index.is_empty());
    pool.check().unwrap();
}

#[test]
fn a_backup_beside_updates_and_merges_is_one_instant_of_the_index() {
    methods().into_iter().for_each(backups);
}

/// Calls a function for each piece of a dump that it is given.
struct Meddler<F>(Vec<u8>, F);

impl<F: FnMut()> io::Write for Meddler<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1();
        self.0.write(&bytes[..bytes.len().min(2048)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_dump_beside_changes_is_the_index_as_it_began() {
    for options in every_method() {
        let site = site(EMULATED);
        let pool = site.open();
        let (index, mut entries) = scattered(&pool, options, ROWS);
        let (before, mut rng) = (dumped(&pool), fastrand::Rng::with_seed(0));
        let mut dump = Meddler(Vec::new(), || {
            for _ in 0..10 {
                let (key, row) = entries.swap_remove(rng.usize(..entries.len()));
                let new = (rng.u64(..1100), row);
                match rng.u8(..8) {
                    0 => assert!(index.remove(&key, row).unwrap()),
                    1 => {
                        index.insert(&key, row).unwrap();
                        entries.extend([(key, row); 2]);
                    }
                    _ => {
                        assert!(index.update(&key, &new.0, row).unwrap());
                        entries.push(new);
                    }
                }
            }
            all(index.get(&rng.u64(..1000)));
        });
        pool.dump(&mut dump).unwrap();
        assert!(dump.0 == before && dumped(&pool) != before);
    }
}

fn backups(options: AdaptiveOptions) {
    let site = site(EMULATED);
    let pool = site.open();
    let (index, _) = scattered(&pool, options, ROWS);
    let done = AtomicU64::new(0);
    // Each lap moves every row's key up by a thousand, in the order of the rows.
    let work = |thread, round: u64| {
        let (row, lap) = (round % ROWS, round / ROWS);
        if thread == 0 {
            // Few changes are repeated one by one, and many make the backup copy afresh.
            if round < 200 {
                std::thread::sleep(std::time::Duration::from_micros(500));
            }
            let key = key_of(row) + 1000 * lap;
            assert!(index.update(&key, &(key + 1000), row).unwrap());
            done.store(round + 1, SeqCst);
        } else {
            all(index.get(&key_of(round)));
        }
    };
    beside(2, work, || {
        for number in 0..3 {
            while done.load(SeqCst) < 1 + 100 * number {
                std::thread::yield_now();
            }
            let (path, before) = (site.beside(&format!("copy {number}")), done.load(SeqCst));
            pool.backup(&path).unwrap();
            let copy = site.options().open(path).unwrap();
            copy.check().unwrap();
            let mut found = all(copy.open_adaptive::<u64>("index").unwrap().peek(..));
            found.sort_by_key(|(_, row)| *row);
            let updates: u64 = found.iter().map(|(key, _)| key / 1000).sum();
            let laps = |row| updates / ROWS + u64::from(row < updates % ROWS);
            assert!(updates >= before);
            assert_same(
                found,
                (0..ROWS).map(|row| (key_of(row) + 1000 * laps(row), row)),
            );
        }
    });
}
