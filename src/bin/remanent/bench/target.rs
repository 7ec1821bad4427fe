//! Where a job's pools go, and the passes that it makes over them.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use remanent::meter::Technology;
use remanent::{Latency, Medium, Options, Pool};

use super::cleanup::{self, TemporaryPath};
use super::clock::Timing;
use super::job::{JobSettings, parse};
use super::results::{Measured, PhaseResult, Space, Writes};
use crate::failure::{Failure, Outcome};
use crate::scratch::{self, Scratch};
use crate::sizes;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    Timed,
    Metered,
}

enum PoolLocation {
    Directory(PathBuf),
    File { path: PathBuf, force: bool },
}

impl PoolLocation {
    fn path(&self) -> &Path {
        match self {
            Self::Directory(path) | Self::File { path, .. } => path,
        }
    }
}

/// What a kind of job does.
pub trait Benchmark {
    fn measure(&self, target: &Target) -> Outcome<Measured>;
}

pub struct Target {
    pub medium: Medium,
    place: PoolLocation,
    size: Option<u64>,
    cache_bytes: u64,
    passes: (Pass, Option<Pass>),
}

impl Target {
    pub fn new(settings: &JobSettings, force: bool) -> Outcome<Self> {
        let medium = settings.get("medium", parse::from_str)?;
        let directory = settings.optional("directory", |text| match Path::new(text).is_dir() {
            true => Ok(PathBuf::from(text)),
            false => Err("no such directory".to_owned()),
        })?;
        let within = |name: &str| directory.clone().unwrap_or_default().join(name);
        let file = settings.optional("filename", |name| match within(name) {
            path if force || path.symlink_metadata().is_err() => Ok(path),
            _ => Err("already exists; --force overwrites it".to_owned()),
        })?;
        let passes = [
            ("both", (Pass::Timed, Some(Pass::Metered))),
            ("time", (Pass::Timed, None)),
            ("writes", (Pass::Metered, None)),
        ];
        let passes = settings.optional("measure", |text| parse::choice(text, &passes))?;
        let cache_bytes = settings.optional("cache_model", |text| match sizes::bytes(text)? {
            bytes if bytes <= 1 << 30 && bytes.is_multiple_of(1 << 10) => Ok(bytes),
            _ => Err("expected a multiple of 1K up to 1G, or 0 for none".to_owned()),
        })?;
        Ok(Self {
            medium,
            cache_bytes: cache_bytes.unwrap_or(0),
            place: match file {
                Some(path) => PoolLocation::File { path, force },
                None => {
                    PoolLocation::Directory(directory.unwrap_or_else(|| default_directory(medium)))
                }
            },
            size: settings.optional("size", sizes::pool_bytes)?,
            passes: passes.unwrap_or((Pass::Timed, None)),
        })
    }

    pub fn place(&self) -> &Path {
        self.place.path()
    }

    /// Runs each pass that the job asks for, in a new pool.
    pub fn passes(&self, mut run: impl FnMut(&PassPool) -> Outcome<Measured>) -> Outcome<Measured> {
        let mut pass = |pass| {
            let bed = self.bed(self.medium, pass)?;
            run(&bed).map_err(|failure| bed.explain(&failure))
        };
        let mut first = pass(self.passes.0)?;
        if let Medium::Emulated(_) = self.medium {
            first.pool.medium = self.medium;
        }
        match self.passes.1 {
            Some(second) => Ok(first.join(pass(second)?)),
            None => Ok(first),
        }
    }

    /// Formats a pool.
    pub fn bed(&self, medium: Medium, pass: Pass) -> Outcome<PassPool> {
        let emulates = |it: &Technology| medium == Medium::Emulated(it.latency);
        let technology = Technology::all().into_iter().find(emulates);
        // A device would still hold the last pass's bytes, and writing them again changes nothing.
        let in_memory = PoolLocation::Directory(default_directory(Medium::Auto));
        let is_device = self
            .place()
            .metadata()
            .is_ok_and(|it| it.file_type().is_char_device());
        let (place, medium) = match pass {
            Pass::Metered if is_device => (&in_memory, Medium::Emulated(Latency::NONE)),
            _ => (&self.place, medium),
        };
        let options = Pool::options()
            .meter(pass == Pass::Metered)
            .cache_model(self.cache_bytes)
            .medium(match (pass, medium) {
                // Delay changes no count.
                (Pass::Metered, Medium::Emulated(_)) => Medium::Emulated(Latency::NONE),
                _ => medium,
            });
        let sized = self.size.into_iter();
        let sized = sized.fold(options.clone(), Options::initial_size);
        let (scratch, litter) = match place {
            PoolLocation::Directory(directory) => cleanup::guarded(|| {
                let scratch = Scratch::create(directory.clone(), sized)?;
                let folder = scratch.folder().map(Path::to_owned);
                Ok((Some(scratch), folder))
            })?,
            PoolLocation::File { path, force } => cleanup::guarded(|| {
                let made = claim(path, *force)?;
                let undo = |_: &_| drop(made.as_ref().map(fs::remove_file));
                sized.overwrite(*force).create(path).inspect_err(undo)?;
                Ok((None, made))
            })?,
        };
        Ok(PassPool {
            pass,
            place: place.path().to_owned(),
            options,
            technology,
            scratch,
            _litter: litter,
        })
    }
}

/// Memory, unless the medium is one that memory cannot be.
fn default_directory(medium: Medium) -> PathBuf {
    match medium {
        Medium::Dax | Medium::File => ".".into(),
        _ if Path::new(scratch::TMPFS).is_dir() => scratch::TMPFS.into(),
        _ => std::env::temp_dir(),
    }
}

/// Makes an empty file and returns its path, unless one is there and may be overwritten.
fn claim(path: &Path, force: bool) -> Outcome<Option<PathBuf>> {
    match File::create_new(path) {
        Ok(_) => Ok(Some(path.to_owned())),
        Err(error) if force && error.kind() == ErrorKind::AlreadyExists => Ok(None),
        Err(error) => Err(Failure::at(path, error)),
    }
}

/// The pool of one pass. What was made for it is removed when this is dropped.
pub struct PassPool {
    pub pass: Pass,
    place: PathBuf,
    options: Options,
    technology: Option<Technology>,
    scratch: Option<Scratch>,
    _litter: TemporaryPath,
}

impl PassPool {
    fn path(&self) -> &Path {
        self.scratch.as_ref().map_or(&self.place, Scratch::path)
    }

    pub fn open(&self) -> Outcome<Pool> {
        Ok(self.options.clone().open(self.path())?)
    }

    /// Opens the pool and an index in it, and says how long that took if this pass is timed.
    pub fn reopen<T>(
        &self,
        index: impl FnOnce(&Pool) -> Outcome<T>,
    ) -> Outcome<(Pool, T, Option<Duration>)> {
        let start = Instant::now();
        let pool = self.open()?;
        let index = index(&pool)?;
        let took = (self.pass == Pass::Timed).then(|| start.elapsed());
        Ok((pool, index, took))
    }

    /// Measures `work`, which returns how many operations it did and how long they took.
    pub fn phase(
        &self,
        name: &'static str,
        pool: &Pool,
        work: impl FnOnce() -> Outcome<(u64, Timing)>,
    ) -> Outcome<PhaseResult> {
        pool.reset_wear();
        let before = pool.meter();
        let (operations, timing) = work()?;
        let writes = (self.pass == Pass::Metered).then(|| Writes {
            meter: pool.meter().since(&before),
            wear: pool.wear(),
            technology: self.technology,
        });
        let info = pool.info();
        Ok(PhaseResult {
            name,
            operations,
            timing: (self.pass == Pass::Timed).then_some(timing),
            writes,
            space: Space::of(&info),
            note: info.indexes.into_iter().find_map(|index| index.note),
            ..PhaseResult::default()
        })
    }

    /// Names the pool by a path that the user knows.
    pub fn explain(&self, failure: &Failure) -> Failure {
        if self.scratch.is_none() {
            return Failure::new(failure);
        }
        let known = format!("the scratch pool in {}", self.place.display());
        let hidden = self.path().to_string_lossy();
        Failure::new(failure.to_string().replace(&*hidden, &known))
    }
}
