//! What a user chooses about a cache, and is told of it.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};

/// Which parts of an [`Elf`](crate::Elf) are copied to DRAM. No choice changes an answer.
///
/// As text it is `none`, `full`, `levels:N`, `dynamic:BYTES`, `levels:N+dynamic:BYTES` or
/// `probability:BYTES`. A size may end in `K`, `M` or `G`, which are powers of 1024.
///
/// ```
/// # use remanent::elf::Cache;
/// let cache: Cache = "levels:2+dynamic:64M".parse()?;
/// assert_eq!(cache, Cache::Split { levels: 2, bytes: 64 << 20 });
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cache {
    /// Every read goes to the pool.
    #[default]
    None,
    /// A copy of the whole tree.
    Full,
    /// The lists and dictionaries of this many columns, from the first.
    Levels(usize),
    /// The lists and dictionaries that queries have been reading.
    Dynamic {
        /// The most memory that it takes.
        bytes: u64,
    },
    /// The first levels, and a dynamic cache for the others.
    Split {
        /// As for [`Cache::Levels`].
        levels: usize,
        /// The most memory that the dynamic part takes.
        bytes: u64,
    },
    /// The lists with the most rows below them, which a search for a random row is likeliest to
    /// pass.
    Probability {
        /// The most memory that it takes.
        bytes: u64,
    },
}

fn parse_bytes(text: &str) -> Option<u64> {
    let units = [("K", 10), ("M", 20), ("G", 30), ("", 0)];
    let text = text.to_ascii_uppercase();
    let (digits, shift) = units
        .iter()
        .find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)))?;
    digits.parse::<u64>().ok()?.checked_mul(1 << shift)
}

impl FromStr for Cache {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            Some(match text.split([':', '+']).collect::<Vec<_>>()[..] {
                ["none"] => Self::None,
                ["full"] => Self::Full,
                ["levels", levels] => Self::Levels(levels.parse().ok()?),
                ["dynamic", bytes] => Self::Dynamic {
                    bytes: parse_bytes(bytes)?,
                },
                ["probability", bytes] => Self::Probability {
                    bytes: parse_bytes(bytes)?,
                },
                ["levels", levels, "dynamic", bytes] => Self::Split {
                    levels: levels.parse().ok()?,
                    bytes: parse_bytes(bytes)?,
                },
                _ => return None,
            })
        };
        parse().ok_or_else(|| {
            Error::invalid(format!(
                "no cache policy {text:?}; write none, full, levels:3, dynamic:64M, \
                 levels:2+dynamic:64M or probability:64M, with numbers of your choice"
            ))
        })
    }
}

impl fmt::Display for Cache {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(out, "none"),
            Self::Full => write!(out, "full"),
            Self::Levels(levels) => write!(out, "levels:{levels}"),
            Self::Dynamic { bytes } => write!(out, "dynamic:{bytes}"),
            Self::Split { levels, bytes } => write!(out, "levels:{levels}+dynamic:{bytes}"),
            Self::Probability { bytes } => write!(out, "probability:{bytes}"),
        }
    }
}

/// The size of a cache, and how well it has served. Reads are counted in 64-byte lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// The DRAM that it takes, with its bookkeeping.
    pub bytes: u64,
    /// The lines that queries found in it.
    pub hits: u64,
    /// The lines that queries read from the pool.
    pub misses: u64,
}

impl CacheStats {
    /// The share of lines found in the cache, from 0 to 1; 0 before any read.
    pub fn hit_rate(&self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }
}
