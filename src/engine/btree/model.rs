//! The cost model of Chi, Lee and Xie (IEEE TCAD, 2016, section III). Numbers in brackets are its
//! equations.

use super::BtreeConfig;
use crate::error::{Error, Result};
use crate::meter::Technology;
use crate::offset::LINE_BYTES;

/// The processor's time for a step of a linear search. One of a binary search or a sort takes two.
const STEP_NS: f64 = 1.0;

/// Predicts what an operation on a B+-tree of word-sized keys and values costs, from formulas alone.
///
/// It covers sorted, counter and bitmap leaves, and counts the lines of nodes and not those of logs.
/// By default every line read or written reaches the medium, as on
/// [`Medium::Emulated`](crate::Medium::Emulated).
///
/// ```
/// use remanent::meter::{CostModel, Technology};
///
/// let model = |engine: &str| CostModel::new(&engine.parse()?, 1_000_000);
/// let (sorted, unsorted) = (model("classic,node=1024")?, model("unsorted,node=1024")?);
/// assert!(unsorted.insert().lines_written < sorted.insert().lines_written / 2.0);
/// assert!(unsorted.search().lines_read > sorted.search().lines_read);
/// assert!(sorted.technology(Technology::RERAM).insert().time_ns < sorted.insert().time_ns);
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct CostModel {
    config: BtreeConfig,
    leaves: Leaves,
    entries: f64,
    technology: Technology,
    fill: f64,
    miss_rate: f64,
    write_stall: f64,
    bits_per_line: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Leaves {
    Sorted,
    Counter,
    Bitmap,
}

/// The predicted average cost of one operation.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// Lines read, among them those that are then written.
    pub lines_read: f64,
    /// Lines of nodes written.
    pub lines_written: f64,
    /// The time of the processor and the medium together.
    pub time_ns: f64,
    /// The medium's energy.
    pub energy_nj: f64,
    /// The wear.
    pub bits_flipped: f64,
}

fn within(name: &str, value: f64, least: f64, most: f64) -> Result<f64> {
    match (least..=most).contains(&value) {
        true => Ok(value),
        false => Err(Error::invalid(format!(
            "the {name} is from {least} to {most}, not {value}"
        ))),
    }
}

impl CostModel {
    /// The error says why the model does not cover such a tree.
    pub(in crate::engine) fn of(config: BtreeConfig, entries: u64) -> Result<Self, &'static str> {
        let leaves = match config.leaf {
            _ if config.buffer != 0 || config.overflow != 0 => {
                return Err("it has no term for a buffer or for overflow leaves");
            }
            _ if config.entry.has_tail() => {
                return Err("it takes entries to be as small as separators");
            }
            "sorted" => Leaves::Sorted,
            "counter" => Leaves::Counter,
            "bitmap" => Leaves::Bitmap,
            _ => return Err("it knows sorted, counter and bitmap leaves"),
        };
        Ok(Self {
            config,
            leaves,
            entries: entries as f64,
            technology: Technology::PCM,
            fill: 0.75,
            miss_rate: 1.0,
            write_stall: 1.0,
            bits_per_line: 128.0,
        })
    }

    /// The medium's latency and energy.
    pub fn technology(self, technology: Technology) -> Self {
        Self { technology, ..self }
    }

    /// The share of a node that is in use, from 0.5 to 1; 0.75 by default.
    pub fn fill(self, share: f64) -> Result<Self> {
        Ok(Self {
            fill: within("fill", share, 0.5, 1.0)?,
            ..self
        })
    }

    /// The share of lines that miss every cache; 1 by default.
    pub fn miss_rate(self, share: f64) -> Result<Self> {
        Ok(Self {
            miss_rate: within("miss rate", share, 0.0, 1.0)?,
            ..self
        })
    }

    /// The share of a write's latency that the operation waits for; 1 by default, as at a fence.
    pub fn write_stall(self, share: f64) -> Result<Self> {
        Ok(Self {
            write_stall: within("write stall", share, 0.0, 1.0)?,
            ..self
        })
    }

    /// The bits that flip in a line that is written, up to 512; 128 by default.
    pub fn bits_per_line(self, bits: f64) -> Result<Self> {
        Ok(Self {
            bits_per_line: within("number of bits a line", bits, 0.0, 512.0)?,
            ..self
        })
    }

    /// The number of nodes from the top to a leaf.
    pub fn height(&self) -> u32 {
        self.entries.log(self.children()).ceil().max(1.0) as u32 // (9)
    }

    /// A lookup of a key that is there.
    pub fn search(&self) -> Cost {
        self.cost(0.0, 0.0)
    }

    /// An insert of a new key.
    pub fn insert(&self) -> Cost {
        let (splits, leaf_splits) = (1.0 / (self.children() - 2.0), self.leaf_splits()); // (15)
        let split = self.lines(0.5) + (self.lines(0.25) + 1.0) / 2.0; // (14)
        if self.leaves == Leaves::Sorted {
            let splits = if self.config.inner_in_dram {
                leaf_splits
            } else {
                splits
            };
            return self.cost(self.shift() + splits * split, 0.0); // (16)
        }
        let old_leaf = if self.leaves == Leaves::Counter {
            self.lines(1.0)
        } else {
            1.0
        };
        let leaves = 2.0 + leaf_splits * (old_leaf + self.lines(0.5)); // (26), (28)
        let inner = leaf_splits * self.shift() + (splits - leaf_splits) * split;
        let slots = self.config.shape().capacity as f64;
        let sorts = self.config.split != "midpoint";
        let steps = if sorts {
            2.0 * slots * slots.log2()
        } else {
            slots
        }; // (27)
        self.cost(leaves + self.in_pool(inner), leaf_splits * steps)
    }

    /// A remove, in a tree that is shrinking.
    ///
    /// The paper leaves the chances of a borrow and a merge open. Here one leaf is merged away for
    /// each leaf's worth of removes, and none with `merge=0`. A leaf is as likely to be at its least
    /// size as at any other, and then borrows.
    pub fn remove(&self) -> Cost {
        let (slots, least) = (
            self.config.shape().capacity as f64,
            f64::from(self.config.merge) / 1000.0,
        );
        let (borrows, merges) = match self.config.merge {
            0 => (0.0, 0.0),
            _ => (1.0 / (slots * (1.0 - least) + 1.0), self.leaf_splits()),
        };
        let common = match self.leaves {
            Leaves::Sorted => self.shift(), // (19)
            Leaves::Counter => 2.0,
            Leaves::Bitmap => 1.0,
        };
        let parent = self.in_pool(1.0);
        let (borrow, merge) = (
            2.0 + parent + self.lines(0.5),
            1.0 + parent + self.lines(0.5),
        ); // (20), (22)
        self.cost(
            (1.0 - borrows) * common + borrows * borrow + merges * merge,
            0.0,
        ) // (23)
    }

    /// The branching factor (8) times the fill.
    fn children(&self) -> f64 {
        self.fill * (self.config.shape().capacity + 1) as f64
    }

    fn leaf_splits(&self) -> f64 {
        1.0 / (self.children() - 1.0) // (29)
    }

    /// The lines that a share of a node takes.
    fn lines(&self, share: f64) -> f64 {
        (share * (self.config.node_bytes / LINE_BYTES) as f64).ceil()
    }

    /// The lines written to make or close a gap in a sorted node.
    fn shift(&self) -> f64 {
        1.0 + self.lines(self.fill / 2.0) // (13)
    }

    /// What inner nodes cost the medium.
    fn in_pool(&self, lines: f64) -> f64 {
        if self.config.inner_in_dram {
            0.0
        } else {
            lines
        }
    }

    /// A search (Table II), and then these writes and further steps.
    fn cost(&self, lines_written: f64, steps: f64) -> Cost {
        let (used, inner_levels) = (self.lines(self.fill), f64::from(self.height() - 1));
        let binary = (used.log2().floor() + 1.0, 2.0 * self.children().log2()); // (12)
        let linear = ((1.0 + used) / 2.0, self.children() / 2.0); // (11)
        let leaf = if self.leaves == Leaves::Sorted {
            binary
        } else {
            linear
        };
        let lines_read = self.in_pool(inner_levels * binary.0) + leaf.0 + lines_written; // (17)
        let (reads, writes) = (lines_read * self.miss_rate, lines_written * self.miss_rate);
        let (latency, bits_flipped) = (self.technology.latency, writes * self.bits_per_line); // (7)
        let medium_ns = reads * f64::from(latency.read_ns)
            + self.write_stall * writes * f64::from(latency.write_ns); // (5)
        Cost {
            lines_read,
            lines_written,
            time_ns: (inner_levels * binary.1 + leaf.1 + steps) * STEP_NS + medium_ns, // (1)
            energy_nj: self.technology.energy_of(reads, bits_flipped),                 // (6)
            bits_flipped,
        }
    }
}
