//! The choice of engine.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::hybrid::Hybrid;
use super::{Ordered, Setup};
use crate::error::{Error, Result};
use crate::pool::{Census, Store};

/// The data structure behind a map. It parses from, and prints as, its name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Engine(Kind);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
enum Kind {
    #[default]
    Hybrid,
}

impl Engine {
    /// The default, `hybrid`: unsorted leaves in the pool, found through a tree in DRAM.
    pub const HYBRID: Self = Self(Kind::Hybrid);

    /// Every engine of this release.
    pub fn all() -> Vec<Self> {
        vec![Self::HYBRID]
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
        }
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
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
        }
    }
}
