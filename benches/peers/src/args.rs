//! The command line.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use remanent::Engine;
use tempfile::TempDir;

use crate::sections;

pub const USAGE: &str = "\
Usage: peers [SECTION]... [OPTION]...

Sections (all by default):
  costs     lines, fences and bytes per key; leaf fill
  adaptive  adaptive merging: first answer and updates at --keys [10M]; convergence
  memory    u64 inserts, gets and scans on tmpfs
  shapes    u64 inserts and gets beside volatile trees: small, ascending, clustered and skewed maps
  text      words, URLs and long values: inserts, gets and scans
  ycsb      workloads A to F, with u64 pairs and with YCSB's records
  scale     the slowest inserts, and ten times the keys
  opening   short visits to small and large stores; cold opens; recovery at 100M keys
  threads   two threads against one
  transactions
            transfers between two keys, and the cost of an open snapshot [1M]
  maps      creating, writing and dropping up to 100,000 maps
  disk      durable inserts, batches, gets and CSV loads on a disk
  commits   one commit of millions of entries on a disk, and smaller ones
  updates   random updates of 40 million pairs on a disk
  beyond    a pool four times the memory that the control group allows
  vlab      the vlab engine: view against table, and ten times the keys
  tpch      Elf beside a column scan and SQLite; --keys is the rows [6M]
  elf       Elf's build and caches at --keys rows and a tenth of them [100M]

Options:
  --keys N          keys per store, such as 200k or 5M [5M; 1M for disk]
  --converge N      entries for the convergence of adaptive merging [--keys, else 100M]
  --engine E        adds PAM over this engine to the adaptive section; may be repeated
  --peers A,B       any of btreemap,blart,lmdb,redb,pmemobj,fjall, or none [all]
  --dir DIR         a directory on tmpfs [/dev/shm]
  --disk-dir DIR    a directory on the disk to measure [.]
  --words FILE      a word on each line, for text [/usr/share/dict/american-english-huge]
  --rows A,B        any of words,urls,150,1000, for text [all]
  --cli FILE        the remanent binary, to time `load` in the disk section
";

const PEERS: [&str; 6] = ["btreemap", "blart", "lmdb", "redb", "pmemobj", "fjall"];
const ROWS: [&str; 4] = ["words", "urls", "150", "1000"];

/// Fewer keys would leave some rounds with nothing to time.
const MIN_KEYS: usize = 1000;
const MAX_KEYS: usize = 1_000_000_000;

pub struct Args {
    sections: Vec<String>,
    peers: Vec<String>,
    keys: Option<usize>,
    converge: Option<usize>,
    engines: Vec<Engine>,
    dir: PathBuf,
    disk_dir: PathBuf,
    rows: Vec<String>,
    pub words: PathBuf,
    pub cli: Option<PathBuf>,
}

impl Args {
    /// Returns `None` when the user asks for help.
    pub fn parse(mut words: impl Iterator<Item = String>) -> Result<Option<Self>> {
        let mut args = Self {
            sections: Vec::new(),
            peers: PEERS.map(String::from).into(),
            keys: None,
            converge: None,
            engines: Vec::new(),
            dir: "/dev/shm".into(),
            disk_dir: ".".into(),
            rows: ROWS.map(String::from).into(),
            words: "/usr/share/dict/american-english-huge".into(),
            cli: None,
        };
        while let Some(word) = words.next() {
            let mut value = || {
                words
                    .next()
                    .with_context(|| format!("{word} needs a value"))
            };
            match word.as_str() {
                "-h" | "--help" => return Ok(None),
                "--keys" => args.keys = Some(parse_count(&word, &value()?)?),
                "--converge" => args.converge = Some(parse_count(&word, &value()?)?),
                "--engine" => args.engines.push(value()?.parse()?),
                "--peers" => args.peers = parse_names("peer", &PEERS, &value()?)?,
                "--rows" => args.rows = parse_names("row", &ROWS, &value()?)?,
                "--words" => args.words = value()?.into(),
                "--dir" => args.dir = value()?.into(),
                "--disk-dir" => args.disk_dir = value()?.into(),
                "--cli" => args.cli = Some(value()?.into()),
                _ if sections::ALL.iter().any(|(name, _)| *name == word) => {
                    args.sections.push(word)
                }
                _ => bail!("unknown section or option {word}; see --help"),
            }
        }
        if let Some(cli) = &mut args.cli {
            // A bare file name would otherwise be looked up on PATH.
            *cli = cli
                .canonicalize()
                .with_context(|| format!("--cli {}", cli.display()))?;
        }
        Ok(Some(args))
    }

    pub fn wants_section(&self, name: &str) -> bool {
        self.sections.is_empty() || self.sections.iter().any(|section| section == name)
    }

    pub fn wants_row(&self, name: &str) -> bool {
        self.rows.iter().any(|row| row == name)
    }

    /// Opens the peer if it was asked for.
    pub fn peer<S>(&self, name: &str, open: impl FnOnce() -> Result<S>) -> Result<Option<S>> {
        let wanted = self.peers.iter().any(|peer| peer == name);
        wanted
            .then(open)
            .transpose()
            .with_context(|| format!("opening {name}"))
    }

    pub fn keys_or(&self, default: usize) -> usize {
        self.keys.unwrap_or(default)
    }

    pub fn memory_keys(&self) -> usize {
        self.keys.unwrap_or(5_000_000)
    }

    pub fn disk_keys(&self) -> usize {
        self.keys.unwrap_or(1_000_000)
    }

    pub fn adaptive_keys(&self) -> usize {
        self.keys.unwrap_or(10_000_000)
    }

    pub fn converging_keys(&self) -> usize {
        self.converge.or(self.keys).unwrap_or(100_000_000)
    }

    pub fn merge_engines(&self) -> &[Engine] {
        &self.engines
    }

    pub fn memory_scratch(&self) -> Result<TempDir> {
        scratch(&self.dir)
    }

    pub fn disk_scratch(&self) -> Result<TempDir> {
        scratch(&self.disk_dir)
    }
}

fn scratch(parent: &Path) -> Result<TempDir> {
    Ok(TempDir::with_prefix_in("remanent-peers-", parent)?)
}

fn parse_count(option: &str, text: &str) -> Result<usize> {
    let (digits, unit) = [('k', 1000), ('M', 1_000_000)]
        .into_iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1));
    digits
        .parse::<usize>()
        .ok()
        .and_then(|count| count.checked_mul(unit))
        .filter(|count| (MIN_KEYS..=MAX_KEYS).contains(count))
        .with_context(|| format!("{option} {text}: expected a count from {MIN_KEYS} to {MAX_KEYS}"))
}

fn parse_names(kind: &str, known: &[&str], text: &str) -> Result<Vec<String>> {
    let names = text.split(',').filter(|name| *name != "none");
    names
        .map(|name| {
            ensure!(known.contains(&name), "unknown {kind} {name}; see --help");
            Ok(name.to_owned())
        })
        .collect()
}
