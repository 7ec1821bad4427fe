//! The measurements, one file for each heading of the report.

mod bytes;
mod costs;
mod disk;
mod elf;
mod load;
mod memory;
mod threads;
mod tpch;
mod vlab;

use anyhow::Result;

use crate::args::Args;

type Section = fn(&Args) -> Result<()>;

/// `costs` is first because heap that another section has freed would hide its growth in RSS.
pub const ALL: [(&str, Section); 8] = [
    ("costs", costs::run),
    ("memory", memory::run),
    ("threads", threads::run),
    ("bytes", bytes::run),
    ("disk", disk::run),
    ("vlab", vlab::run),
    ("tpch", tpch::run),
    ("elf", elf::run),
];
