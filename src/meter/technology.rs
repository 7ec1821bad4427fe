//! Energy and lifetime, estimated from the meter.

use super::{Meter, Wear};
use crate::medium::Latency;
use crate::offset::LINE_BYTES;

/// The figures of a memory technology, for estimates of energy and lifetime.
///
/// They come from papers and not from measurement, and are good for comparing indexes and for
/// little else. The energy of PCM is that of Hu's thesis on the predictive B+-tree. Those of
/// STT-RAM and ReRAM are scaled from it by the geometric means of the ranges in Table I of Chi, Lee
/// and Xie (IEEE TCAD, 2016), and each endurance is the low end of its range there. For your own
/// figures, copy a constant and set its fields.
///
/// ```
/// use remanent::meter::Technology;
/// use remanent::Pool;
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("app.pool");
/// let pool = Pool::options().meter(true).create(path)?;
/// pool.map::<u64, u64>("ids")?.insert(&1, &10)?;
/// let (meter, wear) = (pool.meter(), pool.wear());
/// assert!(Technology::PCM.energy_nj(&meter) > Technology::STT_RAM.energy_nj(&meter));
/// assert_eq!(Technology::PCM.lifetime_runs(&wear), 1e8 / wear.max_writes as f64);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Technology {
    /// Its name, as it follows `emulated:` in a [`Medium`](crate::Medium).
    pub name: &'static str,
    /// The time that it takes for a line.
    pub latency: Latency,
    /// Picojoules for each bit of a line that is read.
    pub read_pj_per_bit: f64,
    /// Picojoules for each bit that a write flips.
    pub write_pj_per_bit: f64,
    /// How many writes a line survives.
    pub endurance: f64,
}

impl Technology {
    /// Phase-change memory.
    pub const PCM: Self = Self {
        name: "pcm",
        latency: Latency::PCM,
        read_pj_per_bit: 2.0,
        write_pj_per_bit: 16.0,
        endurance: 1e8,
    };
    /// Optane DC, with the energy and endurance of [`PCM`](Self::PCM) standing in for its own.
    pub const OPTANE: Self = Self {
        name: "optane",
        latency: Latency::OPTANE,
        ..Self::PCM
    };
    /// Spin-transfer torque RAM.
    pub const STT_RAM: Self = Self {
        name: "stt-ram",
        latency: Latency::STT_RAM,
        read_pj_per_bit: 0.58,
        write_pj_per_bit: 2.3,
        endurance: 1e12,
    };
    /// Resistive RAM.
    pub const RERAM: Self = Self {
        name: "reram",
        latency: Latency::RERAM,
        read_pj_per_bit: 0.91,
        write_pj_per_bit: 4.5,
        endurance: 1e10,
    };

    /// One for each named [`Latency`].
    pub fn all() -> Vec<Self> {
        vec![Self::OPTANE, Self::PCM, Self::STT_RAM, Self::RERAM]
    }

    /// The nanojoules that the metered work would take. A write reads its line first, to flip only
    /// the bits that differ.
    pub fn energy_nj(&self, meter: &Meter) -> f64 {
        let lines = meter.lines_read as f64 + meter.lines_flushed as f64;
        self.energy_of(lines, meter.bits_flipped as f64)
    }

    pub(crate) fn energy_of(&self, lines_touched: f64, bits_flipped: f64) -> f64 {
        let bits_read = lines_touched * (LINE_BYTES * 8) as f64;
        (bits_read * self.read_pj_per_bit + bits_flipped * self.write_pj_per_bit) / 1000.0
    }

    /// How many times the metered work could be repeated before its most worn line fails, if
    /// nothing levels the wear. Infinite if nothing was written.
    pub fn lifetime_runs(&self, wear: &Wear) -> f64 {
        self.endurance / wear.max_writes as f64
    }
}
