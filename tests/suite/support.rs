//! Places to put pools, and checks that several topics share.

use std::fmt::Debug;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{env, fs, thread};

use remanent::{Engine, Error, Key, Latency, Map, Medium, Meter, Options, Pool, Result, Value};
use tempfile::TempDir;

pub const EMULATED: Medium = Medium::Emulated(Latency::NONE);
pub const MEDIA: [Medium; 2] = [EMULATED, Medium::File];

/// Asserts that a call failed with the given variant of `Error`.
macro_rules! assert_fails {
    ($call:expr, $variant:ident) => {
        match $call {
            Err(remanent::Error::$variant { .. }) => {}
            Err(other) => panic!("expected {}, got {other:?}", stringify!($variant)),
            Ok(_) => panic!("expected {}, got success", stringify!($variant)),
        }
    };
}
pub(crate) use assert_fails;

/// Where a pool is, and the engine and medium to use it with.
pub struct Site {
    pub path: PathBuf,
    pub engine: Engine,
    pub medium: Medium,
    pub directory: Option<TempDir>,
}

/// B+-trees whose shapes the presets, with their large buffers and middling nodes, seldom reach.
const EXTREMES: [&str; 6] = [
    "overflow,overflow=4,node=128",
    "bb,buffer=20,node=192",
    "bp,buffer=50,node=256",
    "bb,buffer=30,buffered=all,split=forecast,merge=0,node=256",
    "wb,node=4096,merge=0.5",
    "sub-balanced,leaf=sections,overflow=1,node=128,merge=0.34,buffer=7",
];

pub fn every_engine() -> Vec<Engine> {
    let extremes = EXTREMES.map(|text| text.parse().unwrap());
    Engine::all().into_iter().chain(extremes).collect()
}

/// Engines whose entries lie in their nodes.
pub fn embedding_engines() -> [Engine; 4] {
    [
        "vlab,entry=64",
        "nv,entry=128",
        "wb,node=1024,entry=32",
        "bb,entry=128,buffer=20,buffered=all",
    ]
    .map(|text| text.parse().unwrap())
}

/// One of those, by the test and the seed. With `REMANENT_ENGINES=all`, every one.
pub fn some_embedding_engines() -> Vec<Engine> {
    let engines = embedding_engines();
    match env::var("REMANENT_ENGINES").as_deref() {
        Ok("all") => engines.into(),
        _ => vec![engines[(seeded_hash(&test_name()) >> 32) as usize % engines.len()].clone()],
    }
}

fn seeded_hash(name: &str) -> u64 {
    name.bytes()
        .fold(Seed::get().0, |hash, byte| scatter(hash ^ u64::from(byte)))
}

/// `hybrid`, `vlab`, one B+-tree, and one time in four `nv`, by the test, the medium and the seed. With
/// `REMANENT_ENGINES=all`, every one; with an engine's text there, that one.
fn some_engines(medium: Medium) -> Vec<Engine> {
    let mut engines = every_engine();
    match env::var("REMANENT_ENGINES").as_deref() {
        Ok("all") => return engines,
        Ok(text) => return vec![text.parse().expect("an engine")],
        Err(_) => {}
    }
    let (trees, name) = (engines.split_off(3), format!("{} {medium}", test_name()));
    let hash = seeded_hash(&name);
    engines.retain(|engine| *engine != Engine::NV || hash.is_multiple_of(4));
    engines.push(trees[(hash >> 32) as usize % trees.len()].clone());
    engines
}

/// A fresh site for each of some engines on each medium.
pub fn sites() -> impl Iterator<Item = Site> {
    MEDIA.into_iter().flat_map(sites_on)
}

pub fn sites_on(medium: Medium) -> impl Iterator<Item = Site> {
    some_engines(medium)
        .into_iter()
        .map(move |engine| Site::new(engine, medium))
}

/// Every engine under emulation, and some on a file.
pub fn every_site() -> impl Iterator<Item = Site> {
    let emulated = every_engine()
        .into_iter()
        .chain(some_embedding_engines())
        .map(|engine| Site::new(engine, EMULATED));
    emulated.chain(sites_on(Medium::File))
}

impl Site {
    pub fn new(engine: Engine, medium: Medium) -> Self {
        Self::within(tempfile::tempdir().unwrap(), engine, medium)
    }

    /// A site on tmpfs, for tests that would spend their time in syncs.
    pub fn in_memory(engine: Engine, medium: Medium) -> Self {
        Self::within(tempfile::tempdir_in("/dev/shm").unwrap(), engine, medium)
    }

    fn within(directory: TempDir, engine: Engine, medium: Medium) -> Self {
        println!("engine {engine} on {medium}");
        Self {
            path: directory.path().join("test.pool"),
            engine,
            medium,
            directory: Some(directory),
        }
    }

    /// Options under which each write is durable on return.
    pub fn durable(&self) -> Options {
        Pool::options().medium(self.medium)
    }

    /// Options that spare a disk the sync after each write.
    pub fn options(&self) -> Options {
        self.durable().deferred(true)
    }

    pub fn open(&self) -> Pool {
        self.options().open_or_create(&self.path).unwrap()
    }

    pub fn open_capped(&self, max_bytes: u64) -> Pool {
        self.options()
            .max_size(max_bytes)
            .open_or_create(&self.path)
            .unwrap()
    }

    pub fn map<K: Key + ?Sized, V: Value + ?Sized>(&self, pool: &Pool, name: &str) -> Map<K, V> {
        pool.map_with(name, self.engine.clone()).unwrap()
    }

    pub fn other_medium(&self) -> Medium {
        if self.medium == EMULATED {
            Medium::File
        } else {
            EMULATED
        }
    }

    /// Another file in the pool's directory.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }

    pub fn bytes(&self) -> Vec<u8> {
        fs::read(&self.path).unwrap()
    }

    /// Opens the image of a crashed pool read-only, then for writing, and then once more.
    pub fn assert_recovers(&self, image: &[u8], assert_whole: fn(&Pool)) {
        fs::write(&self.path, image).unwrap();
        for read_only in [true, false] {
            let options = self.options().read_only(read_only);
            let pool = options.open(&self.path).unwrap();
            assert!(pool.info().recovered);
            assert_whole(&pool);
        }
        assert_whole(&self.open());
    }

    /// Leaves the file as killing the process now would. `pool` must be the last handle.
    pub fn crash(&self, pool: Pool) {
        let image = self.bytes();
        drop(pool);
        fs::write(&self.path, image).unwrap();
    }
}

pub fn entries<K: Key + ?Sized, V: Value + ?Sized>(map: &Map<K, V>) -> Vec<(K::Owned, V::Owned)> {
    map.iter().collect::<Result<_>>().unwrap()
}

/// The pool's whole content, for comparing.
pub fn dumped(pool: &Pool) -> Vec<u8> {
    let mut text = Vec::new();
    pool.dump(&mut text).unwrap();
    text
}

/// Like `assert_eq!`, but prints only the first difference.
#[track_caller]
pub fn assert_same<T: PartialEq + Debug>(
    found: impl IntoIterator<Item = T>,
    expected: impl IntoIterator<Item = T>,
) {
    let (mut found, mut expected) = (found.into_iter(), expected.into_iter());
    for position in 0.. {
        let (found, expected) = (found.next(), expected.next());
        assert_eq!(found, expected, "at position {position}");
        if found.is_none() {
            return;
        }
    }
}

/// Calls `write` with 0, 1, 2 and so on until the pool is full, and counts the successes.
#[track_caller]
pub fn fill(mut write: impl FnMut(u64) -> Result<()>) -> u64 {
    for count in 0..10_000_000 {
        match write(count) {
            Ok(()) => {}
            Err(Error::Full { .. }) => return count,
            Err(other) => panic!("write {count} failed, but not with Full: {other:?}"),
        }
    }
    panic!("the pool never filled");
}

/// A permutation of the numbers that looks random.
pub fn scatter(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// A string key that sorts like `number`, and is too long to be told apart by its first word.
pub fn text_key(number: u64) -> String {
    format!("a/shared/prefix/{number:012}")
}

/// Runs `main` while each of `helpers` threads repeats `step(thread, round)`.
pub fn beside<T>(helpers: u64, step: impl Fn(u64, u64) + Sync, main: impl FnOnce() -> T) -> T {
    /// Stops the helpers even if `main` panics, so that a failure is not a hang.
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let (stopped, step) = (&AtomicBool::new(false), &step);
    thread::scope(|scope| {
        let _stop = Stop(stopped);
        for helper in 0..helpers {
            scope.spawn(move || {
                (0..)
                    .take_while(|_| !stopped.load(SeqCst))
                    .for_each(|round| step(helper, round));
            });
        }
        main()
    })
}

/// The seed of a test. If the test panics while this lives, it prints how to replay the run.
pub struct Seed(pub u64);

impl Seed {
    pub fn get() -> Self {
        Self(env::var("REMANENT_SEED").map_or(1, |seed| seed.parse().expect("a numeric seed")))
    }

    pub fn rng(&self) -> fastrand::Rng {
        fastrand::Rng::with_seed(self.0)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        if thread::panicking() {
            let (seed, test) = (self.0, test_name());
            eprintln!(
                "replay with: REMANENT_SEED={seed} cargo test --test suite -- --exact {test}"
            );
        }
    }
}

/// The harness names each test's thread after the test.
pub fn test_name() -> String {
    thread::current()
        .name()
        .expect("a test's own thread")
        .into()
}

/// What `work` adds to the meter.
pub fn cost_of(pool: &Pool, work: impl FnOnce()) -> Meter {
    let before = pool.meter();
    work();
    pool.meter().since(&before)
}
