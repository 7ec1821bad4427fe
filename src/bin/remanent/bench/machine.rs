//! What the figures were measured on.

use std::{fmt, fs, thread};

use super::clock;

pub struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub clock_ns: u64,
}

impl Machine {
    pub const VERSION: &str = env!("CARGO_PKG_VERSION");
    pub const BUILD: &str = if cfg!(debug_assertions) {
        "debug"
    } else {
        "release"
    };

    pub fn probe() -> Self {
        let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = cpus
            .lines()
            .filter(|line| line.starts_with("model name"))
            .find_map(|line| Some(line.split_once(':')?.1.trim()));
        Self {
            cpu: model.unwrap_or(std::env::consts::ARCH).to_owned(),
            cores: thread::available_parallelism().map_or(1, usize::from),
            clock_ns: clock::reading_ns(),
        }
    }
}

/// How many mappings the kernel allows a process.
pub fn mapping_limit() -> usize {
    const KERNEL_DEFAULT: usize = 65_530;
    let limit = fs::read_to_string("/proc/sys/vm/max_map_count").unwrap_or_default();
    limit.trim().parse().unwrap_or(KERNEL_DEFAULT)
}

impl fmt::Display for Machine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (version, build) = (Self::VERSION, Self::BUILD);
        let cores = crate::output::counted(self.cores as u64, "core", "cores");
        write!(out, "remanent {version} ({build}), {}, {cores}", self.cpu)
    }
}
