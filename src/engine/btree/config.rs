//! The choice of policies: the presets, their text, and the combinations that are refused.
//!
//! The catalog stores a preset's name with the parameters that differ from it, so no preset may
//! ever change.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::leaf::{FORMATS, Format, LeafGeometry};
use super::node::MAX_LINES;
use super::split::{SPLITTERS, Splitter, Surroundings};
use crate::engine::embedded::SlotSize;
use crate::engine::parameters;
use crate::error::Result;
use crate::offset::LINE_BYTES;

pub(super) const MAX_OVERFLOW: u8 = 4;
const MAX_BUFFER: u32 = 1 << 24;
/// With fewer, one insert could split a leaf in three.
const MIN_SLOTS: usize = 3;

/// Two are equal if they choose the same, whichever preset they started from.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct BtreeConfig {
    preset: &'static str,
    pub(super) leaf: &'static str,
    pub(super) inner_in_dram: bool,
    pub(super) split: &'static str,
    /// How many overflow leaves a leaf may have.
    pub(super) overflow: u8,
    /// The thousandths of its slots that a node must use.
    pub(super) merge: u16,
    pub(super) node_bytes: u64,
    pub(super) entry: SlotSize,
    /// How many entries the buffer takes; 0 for none.
    pub buffer: u32,
    /// Whether it takes updates and removes too.
    pub(super) buffers_all: bool,
}

impl BtreeConfig {
    pub const CLASSIC: Self = Self {
        preset: "classic",
        leaf: "sorted",
        inner_in_dram: false,
        split: "median",
        overflow: 0,
        merge: 500,
        node_bytes: 512,
        entry: SlotSize::PAIR,
        buffer: 0,
        buffers_all: false,
    };
    pub const UNSORTED: Self = Self {
        preset: "unsorted",
        leaf: "counter",
        merge: 0,
        ..Self::CLASSIC
    };
    pub const BITMAP: Self = Self {
        preset: "bitmap",
        leaf: "bitmap",
        ..Self::UNSORTED
    };
    pub const WB: Self = Self {
        preset: "wb",
        leaf: "slots",
        ..Self::UNSORTED
    };
    pub const SUB_BALANCED: Self = Self {
        preset: "sub-balanced",
        split: "midpoint",
        ..Self::UNSORTED
    };
    pub const OVERFLOW: Self = Self {
        preset: "overflow",
        overflow: 2,
        ..Self::CLASSIC
    };
    pub const UB: Self = Self {
        preset: "ub",
        leaf: "bitmap",
        inner_in_dram: true,
        ..Self::CLASSIC
    };
    pub const SB: Self = Self {
        preset: "sb",
        leaf: "sections",
        ..Self::UB
    };
    pub const BB: Self = Self {
        preset: "bb",
        buffer: 4096,
        ..Self::SB
    };
    pub const BP: Self = Self {
        preset: "bp",
        split: "predicted",
        buffer: 4096,
        ..Self::UNSORTED
    };
    pub const BP_MINUS: Self = Self {
        preset: "bp-minus",
        leaf: "sorted",
        ..Self::BP
    };
    pub const PRESETS: [Self; 11] = [
        Self::CLASSIC,
        Self::UNSORTED,
        Self::BITMAP,
        Self::WB,
        Self::SUB_BALANCED,
        Self::OVERFLOW,
        Self::UB,
        Self::SB,
        Self::BB,
        Self::BP,
        Self::BP_MINUS,
    ];

    pub fn preset(name: &str) -> Option<Self> {
        let name = if name == "btree" { "classic" } else { name };
        Self::PRESETS
            .into_iter()
            .find(|config| config.preset == name)
    }

    /// With parameters such as `node=256,merge=0.25`.
    pub fn with(mut self, parameters: &str) -> Result<Self> {
        let preset = self.preset;
        parameters::set_each(preset, parameters, |name, value| self.set(name, value))?;
        let objection = self
            .lack_of_room()
            .or_else(|| self.objection().map(String::from));
        objection.map_or(Ok(self), |cause| {
            Err(parameters::refusal(preset, parameters, &cause))
        })
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let choice = |names: &[&'static str]| {
            let found = names.iter().copied().find(|&known| known == value);
            found.ok_or_else(|| format!("{name} is one of {}", names.join(", ")))
        };
        let number = |most: u32| {
            let number = value.parse().ok().filter(|&number: &u32| number <= most);
            number.ok_or_else(|| format!("{name} is a whole number from 0 to {most}"))
        };
        match name {
            "leaf" => self.leaf = choice(&FORMATS.map(Format::name))?,
            "inner" => self.inner_in_dram = choice(&["pool", "dram"])? == "dram",
            "split" => self.split = choice(&SPLITTERS.map(|make| make().name()))?,
            "overflow" => self.overflow = number(MAX_OVERFLOW.into())? as u8,
            "entry" => self.entry = value.parse()?,
            "buffer" => self.buffer = number(MAX_BUFFER)?,
            "buffered" => self.buffers_all = choice(&["inserts", "all"])? == "all",
            "merge" => {
                let share = value
                    .parse()
                    .ok()
                    .filter(|share| (0.0..=0.5).contains(share));
                let share: f64 = share.ok_or("merge is a number from 0 to 0.5")?;
                self.merge = (share * 1000.0).round() as u16;
            }
            "node" => {
                let sizes = 2 * LINE_BYTES..=MAX_LINES as u64 * LINE_BYTES;
                let bytes = value
                    .parse()
                    .ok()
                    .filter(|bytes| sizes.contains(bytes) && bytes % LINE_BYTES == 0);
                self.node_bytes =
                    bytes.ok_or("node is a number of bytes from 128 to 4096, in steps of 64")?;
            }
            _ => {
                let names = "leaf, inner, split, overflow, merge, node, entry, buffer and buffered";
                return Err(format!("the parameters are {names}"));
            }
        }
        Ok(())
    }

    fn lack_of_room(&self) -> Option<String> {
        let has_room = |&bytes: &u64| {
            LeafGeometry::new(self.format(), bytes, self.entry).capacity >= MIN_SLOTS
        };
        let least = (self.node_bytes..)
            .step_by(LINE_BYTES as usize)
            .find(has_room)?;
        (least != self.node_bytes).then(|| format!("a leaf must have room for {MIN_SLOTS} entries, so entry={} needs node={least} or more", self.entry))
    }

    fn objection(&self) -> Option<&'static str> {
        if self.overflow != 0 && self.inner_in_dram {
            return Some("overflow leaves save writes to their parent, and one in DRAM costs none");
        }
        if self.buffers_all && self.buffer == 0 {
            return Some("buffered=all says what the buffer takes, so it needs buffer=N");
        }
        let shape = self.shape();
        self.splitter().objection(Surroundings {
            sorted_leaves: self.format().ordered_slots(shape) == shape.capacity,
            buffered: self.buffer != 0,
            merges: self.merge != 0,
        })
    }

    fn parameters(&self) -> [String; 9] {
        [
            format!("leaf={}", self.leaf),
            format!("inner={}", if self.inner_in_dram { "dram" } else { "pool" }),
            format!("split={}", self.split),
            format!("overflow={}", self.overflow),
            format!("node={}", self.node_bytes),
            format!("entry={}", self.entry),
            format!("merge={}", f64::from(self.merge) / 1000.0),
            format!("buffer={}", self.buffer),
            format!(
                "buffered={}",
                if self.buffers_all { "all" } else { "inserts" }
            ),
        ]
    }

    pub(super) fn format(&self) -> &'static dyn Format {
        let found = FORMATS
            .into_iter()
            .find(|format| format.name() == self.leaf);
        found.expect("only listed names are accepted")
    }

    pub(super) fn splitter(&self) -> Box<dyn Splitter> {
        let found = SPLITTERS
            .into_iter()
            .map(|make| make())
            .find(|splitter| splitter.name() == self.split);
        found.expect("only listed names are accepted")
    }

    pub(super) fn shape(&self) -> LeafGeometry {
        LeafGeometry::new(self.format(), self.node_bytes, self.entry)
    }

    /// How many entries a bulk load puts into a leaf: no more than it keeps in order, if any.
    pub fn loaded_entries(&self) -> usize {
        let shape = self.shape();
        match self.format().ordered_slots(shape) {
            0 => shape.roomy(),
            ordered => ordered.min(shape.roomy()),
        }
    }
}

impl PartialEq for BtreeConfig {
    fn eq(&self, other: &Self) -> bool {
        self.parameters() == other.parameters()
    }
}

impl Eq for BtreeConfig {}

impl Hash for BtreeConfig {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parameters().hash(state);
    }
}

impl fmt::Display for BtreeConfig {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.preset)?;
        let preset = Self::preset(self.preset)
            .unwrap_or(Self::CLASSIC)
            .parameters();
        let mut own = self
            .parameters()
            .into_iter()
            .filter(|parameter| !preset.contains(parameter));
        own.try_for_each(|parameter| write!(out, ",{parameter}"))
    }
}
