//! The measurements, one file for each heading of the report.

mod adaptive;
mod bulk;
mod costs;
mod disk;
mod elf;
mod load;
mod maps;
mod memory;
mod opening;
mod scale;
mod shapes;
mod text;
mod threads;
mod tpch;
mod transactions;
mod vlab;
mod ycsb;

use anyhow::Result;

use crate::args::Args;

type Section = fn(&Args) -> Result<()>;

/// `costs` and `adaptive` are first because heap that another section has freed would hide their
/// growth in RSS.
pub const ALL: [(&str, Section); 18] = [
    ("costs", costs::run),
    ("adaptive", adaptive::run),
    ("memory", memory::run),
    ("shapes", shapes::run),
    ("text", text::run),
    ("ycsb", ycsb::run),
    ("scale", scale::run),
    ("opening", opening::run),
    ("threads", threads::run),
    ("transactions", transactions::run),
    ("maps", maps::run),
    ("disk", disk::run),
    ("commits", bulk::commits),
    ("updates", bulk::updates),
    ("beyond", bulk::beyond),
    ("vlab", vlab::run),
    ("tpch", tpch::run),
    ("elf", elf::run),
];
