//! Measures the delay that an emulated medium injects for each line.
//!
//! The same operations run in turns on a pool with only the read or only the write delay, and on
//! one with none. The median difference is divided by the lines that a third, metered pool counts.

use std::time::Duration;

use remanent::meter::Meter;
use remanent::{Engine, Latency, Medium};

use super::clock::Timing;
use super::job::{JobSettings, parse};
use super::map::{self, Limit, MapDriver, Operation};
use super::results::{Measured, PhaseResult};
use super::target::{Benchmark, Pass, Target};
use crate::failure::Outcome;

const TURNS: u64 = 75;
/// A scan does as much as this many other operations.
const SCAN_WEIGHT: u64 = 20;

pub struct DelaySpec {
    latency: Latency,
    engine: Engine,
    records: u64,
    operations: u64,
    seed: u64,
}

impl DelaySpec {
    pub fn new(settings: &JobSettings) -> Outcome<Self> {
        Ok(Self {
            latency: settings.get("medium", |text| match parse::from_str(text)? {
                Medium::Emulated(latency) => Ok(latency),
                _ => Err("kind=delay needs an emulated medium, such as emulated:pcm".to_owned()),
            })?,
            engine: settings.get("engine", parse::from_str)?,
            records: settings.get("records", |text| parse::count(text, 1..=1_000_000_000))?,
            operations: settings.get("operations", |text| parse::count(text, 1..=u64::MAX))?,
            seed: settings.get("seed", parse::any_count)?,
        })
    }

    fn phase(&self, target: &Target, operation: Operation) -> Outcome<Measured> {
        let Latency {
            read_ns, write_ns, ..
        } = self.latency;
        let (latency, lines): (_, fn(&Meter) -> u64) = match operation {
            Operation::Update => (Latency::new(0, write_ns), |meter| meter.lines_flushed),
            _ => (Latency::new(read_ns, 0), |meter| meter.lines_read),
        };
        let weight = if operation == Operation::Scan {
            SCAN_WEIGHT
        } else {
            1
        };
        let turn = Limit::operations(self.operations.div_ceil(TURNS * weight));
        let spec = map::MapSpec::only(operation, self.engine.clone(), self.records, self.seed);
        spec.set_view_budget();
        let prepare = |latency, pass| {
            let bed = target.bed(Medium::Emulated(latency), pass)?;
            let pool = bed.open()?;
            let (map, mut driver) = (map::open(&pool, &spec)?, MapDriver::new(&spec, pass)?);
            driver.load(&*map)?;
            Outcome::Ok((driver, map, pool, bed))
        };
        // Where a pool lies in memory changes its speed, so each turn has new ones.
        let time = |latency| {
            let (mut driver, map, _pool, _bed) = prepare(latency, Pass::Timed)?;
            driver.run(&*map, turn)?;
            Outcome::Ok(driver.run(&*map, turn)?.1.elapsed)
        };
        let (mut elapsed, mut added) = (Duration::ZERO, Vec::new());
        for _ in 0..TURNS {
            let (plain, delayed) = (time(Latency::NONE)?, time(latency)?);
            elapsed += delayed;
            added.push((delayed.as_secs_f64() - plain.as_secs_f64()) * 1e9);
        }
        added.sort_by(f64::total_cmp);

        let (mut driver, map, pool, bed) = prepare(Latency::NONE, Pass::Metered)?;
        let all = Limit::operations(TURNS * turn.operations);
        let metered = bed.phase(operation.name(), &pool, || driver.run(&*map, all))?;
        let lines = metered.per_operation(lines).unwrap_or_default() * turn.operations as f64;
        let phase = PhaseResult {
            timing: Some(Timing::of(elapsed)),
            figures: vec![
                ("stated_ns", (latency.read_ns + latency.write_ns).into()),
                ("measured_ns", added[added.len() / 2] / lines.max(1.0)),
            ],
            ..metered
        };
        let mut pool = pool.info();
        pool.medium = target.medium;
        Ok(Measured {
            pool,
            phases: vec![phase],
            reopen: None,
        })
    }
}

impl Benchmark for DelaySpec {
    fn measure(&self, target: &Target) -> Outcome<Measured> {
        let mut measured = self.phase(target, Operation::Read)?;
        for operation in [Operation::Scan, Operation::Update] {
            measured
                .phases
                .extend(self.phase(target, operation)?.phases);
        }
        Ok(measured)
    }
}
