//! The choice of engine.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::hybrid::{self, Hybrid};
use super::vlab::{self, Vlab};
use super::{Ordered, Setup};
use crate::error::{Error, Result};
use crate::pool::{Census, Store};

/// The data structure behind a map. It parses from, and prints as, text: `hybrid`, `vlab`, or
/// `vlab,alpha=N` with N from 1 to 32.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Engine(Kind);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
enum Kind {
    #[default]
    Hybrid,
    Vlab {
        alpha: u32,
    },
}

impl Engine {
    /// The default, `hybrid`: unsorted leaves in the pool, found through a tree in DRAM.
    pub const HYBRID: Self = Self(Kind::Hybrid);

    /// `vlab`: a list of 4 KiB buckets with no tree above it, searched through a second mapping in
    /// which they lie in key order. It changes the fewest bytes, and so has no checksums on keys
    /// and values of up to eight bytes.
    pub const VLAB: Self = Self(Kind::Vlab {
        alpha: vlab::DEFAULT_ALPHA,
    });

    /// Every engine of this release, with its default parameters.
    pub fn all() -> Vec<Self> {
        vec![Self::HYBRID, Self::VLAB]
    }

    /// How many entries a bulk load puts into a node.
    pub(crate) fn loaded_node_entries(&self) -> u32 {
        match self.0 {
            Kind::Hybrid => hybrid::DENSE as u32,
            Kind::Vlab { .. } => vlab::DENSE as u32,
        }
    }

    /// Recovers the map that `setup` describes, claiming its blocks.
    pub(crate) fn open(
        &self,
        store: Arc<Store>,
        setup: Setup,
        census: &mut Census,
    ) -> Result<Box<dyn Ordered>> {
        match self.0 {
            Kind::Hybrid => Ok(Box::new(Hybrid::open(store, setup, census)?)),
            Kind::Vlab { alpha } => Ok(Box::new(Vlab::open(store, setup, alpha, census)?)),
        }
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some(parameter) = text.strip_prefix("vlab,") {
            let alpha = parameter
                .strip_prefix("alpha=")
                .and_then(|alpha| alpha.parse().ok())
                .filter(|alpha| (1..=32).contains(alpha));
            let unknown = || {
                Error::invalid(format!(
                    "the engine vlab takes alpha=1 to alpha=32, not {parameter:?}"
                ))
            };
            return alpha
                .map(|alpha| Self(Kind::Vlab { alpha }))
                .ok_or_else(unknown);
        }
        Self::all()
            .into_iter()
            .find(|engine| engine.to_string() == text)
            .ok_or_else(|| {
                let known: Vec<_> = Self::all().iter().map(Self::to_string).collect();
                Error::invalid(format!("unknown engine {text:?}; use {}", known.join(", ")))
            })
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Kind::Hybrid => out.write_str("hybrid"),
            Kind::Vlab {
                alpha: vlab::DEFAULT_ALPHA,
            } => out.write_str("vlab"),
            Kind::Vlab { alpha } => write!(out, "vlab,alpha={alpha}"),
        }
    }
}
