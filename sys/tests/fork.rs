//! A pool across `fork`. These tests of the library are here because forking is unsafe.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};

use remanent::{Engine, Error, Latency, Map, Medium, Pool};

const MEDIA: [Medium; 2] = [Medium::File, Medium::Emulated(Latency::NONE)];
const KEYS_BEFORE_FORK: u64 = 25;

/// A child would keep the other tests' files open.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Child(libc::pid_t);

/// Runs `work` in a child, which then ends without dropping anything else.
fn fork(work: impl FnOnce()) -> Child {
    // SAFETY: the C library keeps its allocator usable in a child, and the child never returns.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(60);
                libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into())
            }
            pid => Child(Some(pid).filter(|&pid| pid > 0).unwrap()),
        }
    }
}

impl Child {
    fn join(self) {
        let mut status = 0;
        // SAFETY: the pointer is to a whole integer.
        assert_eq!(unsafe { libc::waitpid(self.0, &mut status, 0) }, self.0);
        assert_eq!(status, 0, "the child failed");
    }
}

struct Handles {
    pool: Pool,
    map: Map<u64, u64>,
}

fn create(path: &Path, medium: Medium, engine: Engine) -> Handles {
    let options = Pool::options().medium(medium).overwrite(true);
    let pool = options.create(path).unwrap();
    let map = pool.map_with("map", engine).unwrap();
    map.bulk_load((1..KEYS_BEFORE_FORK).map(|key| (key, key)))
        .unwrap();
    map.insert(&0, &0).unwrap();
    Handles { pool, map }
}

fn stored_keys(path: &Path) -> Vec<u64> {
    let pool = Pool::open(path).unwrap();
    pool.check().unwrap();
    let map = pool.open_map::<u64, u64>("map").unwrap();
    map.iter().map(|entry| entry.unwrap().0).collect()
}

fn scratch(parent: &str) -> (tempfile::TempDir, PathBuf) {
    let directory = tempfile::tempdir_in(parent).unwrap();
    let path = directory.path().join("test.pool");
    (directory, path)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Write,
    Drop,
    Close,
    Read,
}

const ACTS: [Act; 4] = [Act::Write, Act::Drop, Act::Close, Act::Read];

/// Whether the act succeeded. The only failure allowed is the one that says to reopen.
fn perform(handles: &mut Option<Handles>, act: Act, key: u64) -> bool {
    let Handles { pool, map } = handles.as_ref().unwrap();
    let outcomes = match act {
        Act::Write => vec![map.insert(&key, &key)],
        Act::Read => vec![
            map.get(&1).map(|value| assert_eq!(value, Some(1))),
            map.contains_key(&1).map(|found| assert!(found)),
            map.get_many([&1]).map(drop),
            map.get_into(&1, &mut Vec::new()).map(drop),
            map.first().map(|entry| assert_eq!(entry, Some((0, 0)))),
            pool.open_map::<u64, u64>("map").map(drop),
            pool.dump(io::sink()),
            pool.check(),
        ],
        Act::Drop => {
            *handles = None;
            vec![Ok(())]
        }
        Act::Close => {
            let Handles { pool, map } = handles.take().unwrap();
            drop(map);
            vec![pool.close()]
        }
    };
    for error in outcomes.iter().filter_map(|outcome| outcome.as_ref().err()) {
        assert!(matches!(error, Error::Forked { .. }), "{error:?}");
        assert!(error.to_string().contains("reopen"));
        assert!(outcomes.iter().all(Result::is_err), "{outcomes:?}");
    }
    outcomes[0].is_ok()
}

/// The child's side of a pair of pipes: an act and a key come in, and its success goes out.
fn serve(handles: &mut Option<Handles>, mut orders: &PipeReader, mut replies: &PipeWriter) {
    let mut order = [0; 2];
    while orders.read_exact(&mut order).is_ok() && order[1] != 0 {
        let done = perform(handles, ACTS[usize::from(order[0])], order[1].into());
        replies.write_all(&[done.into()]).unwrap();
    }
}

const PARENT: usize = 0;

/// Plays the steps, each a side and an act, beside a model of who may use the pool.
fn play(path: &Path, medium: Medium, engine: Engine, steps: &[(usize, usize)]) {
    let mut handles = Some(create(path, medium, engine));
    let ((orders_in, mut orders), (mut replies, replies_out)) =
        (io::pipe().unwrap(), io::pipe().unwrap());
    let child = fork(|| serve(&mut handles, &orders_in, &replies_out));
    drop(replies_out);

    let mut keys = Vec::from_iter(0..KEYS_BEFORE_FORK);
    let (mut held, mut valid, mut owner, mut closed) = ([true; 2], [true; 2], PARENT, false);
    for (&(side, number), key) in steps.iter().zip(KEYS_BEFORE_FORK..) {
        let (act, mut reply) = (ACTS[number], [0]);
        if !held[side] {
            continue;
        }
        let done = if side == PARENT {
            perform(&mut handles, act, key)
        } else {
            orders.write_all(&[number as u8, key as u8]).unwrap();
            replies.read_exact(&mut reply).unwrap();
            reply == [1]
        };
        assert_eq!(done, valid[side] || act == Act::Drop, "{steps:?}");
        let closes = act == Act::Close || act == Act::Drop && side == owner;
        if valid[side] && (closes || act == Act::Write) {
            (valid[1 - side], owner, closed) = (false, side, closes);
            keys.extend((act == Act::Write).then_some(key));
        }
        held[side] = !matches!(act, Act::Drop | Act::Close);

        let second = Pool::options().medium(medium).open(path);
        let is_locked = matches!(second, Err(Error::Locked { .. }));
        assert_eq!(is_locked, !closed && held.contains(&true), "{steps:?}");
        if let Ok(second) = second {
            let map = second.open_map::<u64, u64>("map").unwrap();
            map.insert(&(key + 1000), &0).unwrap();
            keys.push(key + 1000);
        }
    }
    orders.write_all(&[0; 2]).unwrap();
    child.join();
    drop(handles);
    keys.sort_unstable();
    assert_eq!(stored_keys(path), keys, "{steps:?}");
}

#[test]
fn any_order_of_writes_drops_and_closes_keeps_every_acknowledged_write() {
    let _alone = alone();
    let step = |number: usize| (number % 2, number / 2 % 4);
    for (parent, share) in [("/dev/shm", 1), (env!("CARGO_TARGET_TMPDIR"), 7)] {
        let (_directory, path) = scratch(parent);
        for medium in MEDIA {
            for order in (0..8 * 8 * 8).step_by(share) {
                let engine = [Engine::HYBRID, Engine::VLAB, Engine::BB][order % 3].clone();
                let steps = [step(order / 64), step(order / 8), step(order)];
                play(&path, medium, engine, &steps);
            }
        }
    }
}

#[test]
fn a_child_that_only_drops_its_handles_touches_nothing() {
    let _alone = alone();
    for medium in MEDIA {
        let (_directory, path) = scratch(env!("CARGO_TARGET_TMPDIR"));
        let mut handles = Some(create(&path, medium, Engine::HYBRID));
        let image = std::fs::read(&path).unwrap();
        fork(|| handles = None).join();
        assert!(std::fs::read(&path).unwrap() == image);
        assert!(matches!(Pool::open(&path), Err(Error::Locked { .. })));
        assert!(perform(&mut handles, Act::Write, KEYS_BEFORE_FORK));
        drop(handles);
        assert_eq!(stored_keys(&path), Vec::from_iter(0..=KEYS_BEFORE_FORK));
    }
}

#[test]
fn a_daemon_carries_on_after_its_parent_has_exited() {
    let _alone = alone();
    for medium in MEDIA {
        let (_directory, path) = scratch("/dev/shm");
        let (mut report, mut reporter) = io::pipe().unwrap();
        let parent = fork(|| {
            let mut handles = Some(create(&path, medium, Engine::HYBRID));
            fork(|| {
                // Enough for the pool to grow.
                assert!((KEYS_BEFORE_FORK..9000).all(|key| perform(&mut handles, Act::Write, key)));
                handles = None;
                reporter.write_all(b"closed").unwrap();
            });
            std::mem::forget(handles);
        });
        drop(reporter);
        parent.join();
        assert_eq!(io::read_to_string(&mut report).unwrap(), "closed");
        assert!(!Pool::open(&path).unwrap().info().recovered);
        assert_eq!(stored_keys(&path), Vec::from_iter(0..9000));
    }
}

#[test]
fn a_fork_beside_a_writing_thread_leaves_one_writer() {
    let _alone = alone();
    for medium in MEDIA.repeat(100) {
        let (_directory, path) = scratch("/dev/shm");
        let mut handles = Some(create(&path, medium, Engine::HYBRID));
        let (map, next, stop) = (
            handles.as_ref().unwrap().map.clone(),
            AtomicU64::new(KEYS_BEFORE_FORK),
            AtomicBool::new(false),
        );
        let (mut report, mut reporter) = io::pipe().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !stop.load(SeqCst) && map.insert(&next.load(SeqCst), &0).is_ok() {
                    next.fetch_add(1, SeqCst);
                }
            });
            while next.load(SeqCst) == KEYS_BEFORE_FORK {
                std::thread::yield_now();
            }
            let child = fork(|| {
                let written = perform(&mut handles, Act::Write, u64::MAX);
                reporter.write_all(&[written.into()]).unwrap();
            });
            let joined = catch_unwind(|| child.join());
            stop.store(true, SeqCst);
            joined.unwrap();
        });
        drop((map, handles));
        let mut written = [0];
        report.read_exact(&mut written).unwrap();
        let (keys, acknowledged) = (stored_keys(&path), next.into_inner());
        assert!(keys.starts_with(&Vec::from_iter(0..acknowledged)));
        assert_eq!(keys.ends_with(&[u64::MAX]), written == [1]);
    }
}

/// Lookups fill a table in DRAM under the mutex that a split needs.
#[test]
fn a_child_forked_beside_a_reading_thread_can_write() {
    const KEYS: u64 = 100_000;
    let _alone = alone();
    let (_directory, path) = scratch("/dev/shm");
    for _ in 0..40 {
        let Handles { map, .. } = create(&path, MEDIA[1], Engine::HYBRID);
        map.clear().unwrap();
        map.bulk_load((0..KEYS).map(|key| (key << 8, key))).unwrap();
        let (reads, stop) = (AtomicU64::new(0), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let next_key = || (reads.fetch_add(1, SeqCst) * 7919 % KEYS) << 8;
                while !stop.load(SeqCst) {
                    let _ = map.get(&next_key());
                }
            });
            // About when the table is made.
            while reads.load(SeqCst) < KEYS / 50 {
                std::hint::spin_loop();
            }
            let child = fork(|| (1..100).for_each(|key| map.insert(&key, &0).unwrap()));
            stop.store(true, SeqCst);
            child.join();
        });
    }
}
