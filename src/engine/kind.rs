//! The choice of engine.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::btree::{self, Btree};
use super::damaged::Damaged;
use super::embedded::SlotSize;
use super::hybrid::{self, Hybrid};
use super::nv::{self, NvTree};
use super::stored_nodes::{self, StoredNodes};
use super::vlab::{self, Vlab};
use super::{Ordered, Setup, parameters};
use crate::error::{Error, Result};
use crate::heap::summary::Content;
use crate::heap::{Heap, MarkBitmap};
use crate::loss::Flaw;
use crate::memory::Memory;

/// The data structure behind a map. It parses from, and prints as, text:
///
/// - `hybrid`;
/// - `vlab`, or `vlab,alpha=N` with N from 1 to 32;
/// - `nv`;
/// - the name of a B+-tree preset, followed by any parameters that are to differ from it.
///
/// All but `hybrid` also take `entry=32`, `64` or `128`: the bytes of a slot in their nodes. A key and
/// its value lie in the slot if they have at most `entry - 8` bytes together, with a key counted as at
/// least 8. Longer ones go to a record. A B+-tree's node must have room for three slots.
///
/// | Parameter | Values |
/// |---|---|
/// | `leaf` | `sorted`, `counter`, `bitmap`, `slots`, `sections` |
/// | `inner` | `pool`, or `dram`: rebuilt on open |
/// | `split` | `median`, `midpoint`, `predicted`, `forecast` |
/// | `overflow` | 0 to 4: how many leaves a leaf may split off before its parent is told |
/// | `merge` | 0 to 0.5: the share of its slots below which a node borrows or merges |
/// | `node` | 128 to 4096 bytes, in steps of 64; 512 in every preset |
/// | `buffer` | How many new entries wait in DRAM and a log to be merged; 0 for none |
/// | `buffered` | `inserts`, or `all`: updates and removes wait there too |
///
/// ```
/// use remanent::Engine;
///
/// let engine: Engine = "unsorted,node=256,merge=0.25".parse()?;
/// assert_eq!(engine.to_string(), "unsorted,node=256,merge=0.25");
/// assert_eq!("unsorted,leaf=bitmap".parse::<Engine>()?, Engine::BITMAP);
/// assert_eq!("vlab,entry=128".parse::<Engine>()?.to_string(), "vlab,entry=128");
/// assert!("ub,overflow=2".parse::<Engine>().is_err());
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Engine(Kind);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
enum Kind {
    #[default]
    Hybrid,
    Vlab {
        alpha: u32,
        entry: SlotSize,
    },
    Nv {
        entry: SlotSize,
    },
    Btree(btree::BtreeConfig),
}

impl Engine {
    /// The default, `hybrid`: unsorted leaves in the pool, found through a tree in DRAM.
    pub const HYBRID: Self = Self(Kind::Hybrid);

    /// `vlab`: a list of 4 KiB buckets with no tree above it, searched through a second mapping in
    /// which they lie in key order. It changes the fewest bytes, and so has no checksums on keys
    /// and values of up to eight bytes.
    pub const VLAB: Self = Self(Kind::Vlab {
        alpha: vlab::DEFAULT_ALPHA,
        entry: SlotSize::PAIR,
    });

    /// `nv`: NV-Tree, whose 4 KiB leaves are append-only logs under inner nodes in DRAM. It is a
    /// baseline to compare designs with.
    pub const NV: Self = Self(Kind::Nv {
        entry: SlotSize::PAIR,
    });

    /// `classic`: the textbook B+-tree, with sorted nodes that merge when under half full.
    pub const CLASSIC: Self = Self(Kind::Btree(btree::BtreeConfig::CLASSIC));

    /// `unsorted`: a B+-tree with unsorted, counted leaves that merge only when empty.
    pub const UNSORTED: Self = Self(Kind::Btree(btree::BtreeConfig::UNSORTED));

    /// `bitmap`: like `unsorted`, with a bitmap of the live slots.
    pub const BITMAP: Self = Self(Kind::Btree(btree::BtreeConfig::BITMAP));

    /// `wb`: the wB+-tree, whose leaves have a bitmap and a sorted array of slot numbers.
    pub const WB: Self = Self(Kind::Btree(btree::BtreeConfig::WB));

    /// `sub-balanced`: like `unsorted`, but split at the midpoint key with no sorting.
    pub const SUB_BALANCED: Self = Self(Kind::Btree(btree::BtreeConfig::SUB_BALANCED));

    /// `overflow`: like `classic`, but a leaf splits twice before its parent is written.
    pub const OVERFLOW: Self = Self(Kind::Btree(btree::BtreeConfig::OVERFLOW));

    /// `ub`: the UB+-tree, with bitmap leaves and inner nodes in DRAM.
    pub const UB: Self = Self(Kind::Btree(btree::BtreeConfig::UB));

    /// `sb`: the SB+-tree: like `ub`, with a sorted and an unsorted section in each leaf.
    pub const SB: Self = Self(Kind::Btree(btree::BtreeConfig::SB));

    /// `bb`: the BB+-tree: like `sb`, behind a buffer of 4,096 entries.
    pub const BB: Self = Self(Kind::Btree(btree::BtreeConfig::BB));

    /// `bp`: the predictive tree: like `unsorted`, behind a buffer from which it foresees splits.
    pub const BP: Self = Self(Kind::Btree(btree::BtreeConfig::BP));

    /// `bp-minus`: like `bp`, with sorted leaves.
    pub const BP_MINUS: Self = Self(Kind::Btree(btree::BtreeConfig::BP_MINUS));

    /// Every engine and preset of this release, with its default parameters.
    pub fn all() -> Vec<Self> {
        let presets = btree::BtreeConfig::PRESETS.map(|config| Self(Kind::Btree(config)));
        [Self::HYBRID, Self::VLAB, Self::NV]
            .into_iter()
            .chain(presets)
            .collect()
    }

    /// The same engine with a buffer, if it has one, of at most this many entries.
    pub(crate) fn with_buffer_at_most(mut self, entries: u32) -> Self {
        if let Kind::Btree(config) = &mut self.0 {
            config.buffer = config.buffer.min(entries);
        }
        self
    }

    /// How many entries a bulk load puts into a node.
    pub(crate) fn loaded_node_entries(&self) -> u32 {
        match self.0 {
            Kind::Hybrid => hybrid::DENSE as u32,
            Kind::Vlab { entry, .. } => vlab::loaded_entries(entry) as u32,
            Kind::Nv { entry } => nv::loaded_entries(entry) as u32,
            Kind::Btree(config) => config.loaded_entries() as u32,
        }
    }

    /// Recovers the map that `setup` describes, claiming its blocks.
    pub(crate) fn open(
        &self,
        heap: Arc<Heap>,
        setup: Setup,
        reached: &mut MarkBitmap,
    ) -> Result<Box<dyn Ordered>> {
        fn recovered(
            mut map: impl StoredNodes + Ordered + 'static,
            reached: &mut MarkBitmap,
        ) -> Result<Box<dyn Ordered>> {
            stored_nodes::recover(&mut map, reached)?;
            Ok(Box::new(map))
        }
        match self.0 {
            Kind::Hybrid => recovered(Hybrid::new(heap, setup), reached),
            Kind::Vlab { alpha, entry } => recovered(Vlab::new(heap, setup, alpha, entry), reached),
            Kind::Nv { entry } => recovered(NvTree::new(heap, setup, entry), reached),
            Kind::Btree(config) => recovered(Btree::new(heap, setup, config), reached),
        }
    }

    /// Opens a map from what it [saved](Ordered::save). `None` if that is of no use.
    pub(crate) fn resume(
        &self,
        heap: Arc<Heap>,
        setup: Setup,
        saved: &Content,
    ) -> Result<Option<Box<dyn Ordered>>> {
        match self.0 {
            Kind::Hybrid => Ok(Hybrid::new(heap, setup)
                .resume(saved)?
                .map(|map| Box::new(map) as _)),
            _ => Ok(None),
        }
    }

    /// Whether `vlab` gets a view depends on how the pool is mapped now.
    pub(crate) fn note_before_opening(&self, memory: &Memory, note: String) -> String {
        match (&self.0, memory.may_have_views()) {
            (Kind::Vlab { .. }, Err(refusal)) => {
                format!("searched through a table of offsets: {refusal}")
            }
            (Kind::Vlab { .. }, Ok(())) => format!("{note}, as of its last use"),
            _ => note,
        }
    }

    /// Opens what is left of a map whose recovery has met this flaw, and claims what can be read.
    pub(crate) fn open_damaged(
        &self,
        heap: Arc<Heap>,
        setup: Setup,
        flaw: Flaw,
        reached: &mut MarkBitmap,
    ) -> Result<Box<dyn Ordered>> {
        let name = setup.name.clone();
        match self.0 {
            Kind::Hybrid => Damaged::open(Hybrid::new(heap, setup), name, flaw, reached),
            Kind::Vlab { alpha, entry } => {
                Damaged::open(Vlab::new(heap, setup, alpha, entry), name, flaw, reached)
            }
            Kind::Nv { entry } => {
                Damaged::open(NvTree::new(heap, setup, entry), name, flaw, reached)
            }
            Kind::Btree(config) => {
                Damaged::open(Btree::new(heap, setup, config), name, flaw, reached)
            }
        }
    }
}

impl btree::CostModel {
    /// The model of a tree with this many random keys, on PCM. Fails with `InvalidInput` for an
    /// engine that it does not cover.
    pub fn new(engine: &Engine, entries: u64) -> Result<Self> {
        let model = match engine.0 {
            Kind::Btree(config) => Self::of(config, entries),
            _ => Err("it is of B+-trees, such as classic and unsorted"),
        };
        model
            .map_err(|why| Error::invalid(format!("the cost model does not cover {engine}: {why}")))
    }
}

impl Kind {
    /// Sets a parameter of an engine that is no B+-tree.
    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        match (self, name) {
            (Self::Vlab { entry, .. } | Self::Nv { entry }, "entry") => *entry = value.parse()?,
            (Self::Vlab { alpha, .. }, "alpha") => {
                let number = value.parse().ok().filter(|alpha| (1..=32).contains(alpha));
                *alpha = number.ok_or("it takes alpha=1 to alpha=32")?;
            }
            (Self::Vlab { .. }, _) => Err("it takes alpha=1 to alpha=32, and entry=32, 64 or 128")?,
            (Self::Nv { .. }, _) => Err("it takes only entry=32, 64 or 128")?,
            _ => Err("it takes no parameters")?,
        }
        Ok(())
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, parameters) = text.split_once(',').unzip();
        if let Some((name, parameters)) = name.zip(parameters)
            && let Some(Self(mut kind)) = [Self::HYBRID, Self::VLAB, Self::NV]
                .into_iter()
                .find(|it| it.to_string() == name)
        {
            let set = |name: &str, value: &str| kind.set(name, value);
            return parameters::set_each(name, parameters, set).map(|()| Self(kind));
        }
        if let Some(preset) = btree::BtreeConfig::preset(name.unwrap_or(text)) {
            let config = parameters.map_or(Ok(preset), |parameters| preset.with(parameters))?;
            return Ok(Self(Kind::Btree(config)));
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
        let entry = match self.0 {
            Kind::Hybrid => return out.write_str("hybrid"),
            Kind::Vlab {
                alpha: vlab::DEFAULT_ALPHA,
                entry,
            } => out.write_str("vlab").and(Ok(entry))?,
            Kind::Vlab { alpha, entry } => write!(out, "vlab,alpha={alpha}").and(Ok(entry))?,
            Kind::Nv { entry } => out.write_str("nv").and(Ok(entry))?,
            Kind::Btree(config) => return config.fmt(out),
        };
        match entry.has_tail() {
            true => write!(out, ",entry={entry}"),
            false => Ok(()),
        }
    }
}
