//! The public entry to the simulator: rounds, seeds and shrinking.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::rc::Rc;

use fastrand::Rng;

use super::device::Barrier;
use super::explore::{Explorer, Fault, Setting};
use super::images::PendingWrites;
use super::scenario::{Custom, Scenario};
use super::workload::{self, Workload};
use super::{Failure, Hardware, Report};
use crate::engine::Engine;
use crate::pool::Pool;
use crate::storage::Site;

/// The built-in workload starts a new pool after this many steps, so that images stay small.
const ROUND_STEPS: usize = 120;
const SHRINK_ATTEMPTS: usize = 150;
const CUSTOM_POOL_BYTES: u64 = 64 << 20;

/// A crash test. The same seed gives the same test in the same release.
#[derive(Clone, Debug)]
#[must_use = "a crash test does nothing until it is run"]
pub struct CrashTest {
    engine: Engine,
    seed: u64,
    ops: usize,
    pub(super) hardware: Vec<Hardware>,
    pub(super) dropped: Option<(Barrier, Site)>,
    #[cfg(test)]
    pub(super) lacks_mirror: bool,
    /// For a scenario of its own.
    #[cfg(test)]
    pub(super) is_deferred: bool,
}

impl Default for CrashTest {
    fn default() -> Self {
        Self::new()
    }
}

/// What the rounds of one test add up to.
#[derive(Default)]
pub(super) struct RunTotals {
    pub report: Report,
    pub barriers: BTreeSet<(Barrier, Site)>,
}

/// One run of steps from a blank medium.
struct Round<'a, S> {
    scenario: &'a S,
    setting: Setting,
    seed: u64,
    recycled: Rc<[u8]>,
}

impl CrashTest {
    /// A test of the default engine on every kind of hardware, with seed 0 and 200 operations.
    pub fn new() -> Self {
        let hardware = vec![Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];
        Self {
            engine: Engine::default(),
            seed: 0,
            ops: 200,
            hardware,
            dropped: None,
            #[cfg(test)]
            lacks_mirror: false,
            #[cfg(test)]
            is_deferred: false,
        }
    }

    /// The engine of the built-in workload. A buffer is cut to six entries, so that it is merged
    /// many times.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.engine = engine.with_buffer_at_most(6);
        self
    }

    /// The seed of the built-in workload and of the choice of images.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// The number of operations that the built-in workload runs on each kind of hardware.
    pub fn ops(mut self, ops: usize) -> Self {
        self.ops = ops;
        self
    }

    /// Tests on this kind of hardware alone.
    pub fn hardware(mut self, hardware: Hardware) -> Self {
        self.hardware = vec![hardware];
        self
    }

    /// Runs the built-in workload: every kind of write on maps of integers and of bytes, compared
    /// with a model. Some rounds start from recycled memory, fill their pool, or are deferred.
    pub fn run(&self) -> Result<Report, Failure> {
        let mut totals = RunTotals::default();
        self.run_rounds(&mut totals, SHRINK_ATTEMPTS)
            .map(|()| totals.report)
    }

    pub(super) fn run_rounds(
        &self,
        totals: &mut RunTotals,
        shrink_attempts: usize,
    ) -> Result<(), Failure> {
        let scenario = Workload(self.engine.clone());
        let mut recycled: Rc<[u8]> = Rc::default();
        for (number, first) in (0..self.ops).step_by(ROUND_STEPS).enumerate() {
            for &hardware in &self.hardware {
                let mut rng = Rng::with_seed(
                    Rng::with_seed(self.seed).u64(..) ^ (number as u64) << 8 ^ hardware as u64,
                );
                let mut setting = self.setting(
                    hardware,
                    [64 << 10, 320 << 10, 320 << 10, 512 << 10][rng.usize(..4)],
                );
                setting.config.settings.deferred = rng.u8(..3) == 0;
                let steps = workload::steps(
                    ROUND_STEPS.min(self.ops - first),
                    self.engine.loaded_node_entries(),
                    &mut rng,
                );
                let previous = if rng.bool() { recycled } else { Rc::default() };
                let round = Round {
                    scenario: &scenario,
                    setting,
                    seed: rng.u64(..),
                    recycled: previous,
                };
                recycled =
                    self.play(&round, steps, totals, shrink_attempts)
                        .map_err(|failure| {
                            let command = format!(
                                "remanent crashtest --engine {} --seed {} --ops {}",
                                self.engine, self.seed, self.ops
                            );
                            Failure {
                                command: Some(command),
                                ..failure
                            }
                        })?;
            }
        }
        Ok(())
    }

    /// Runs your own steps on a new pool of at most 64 MiB.
    ///
    /// `apply` performs one step. After each crash `verify` gets the reopened pool, the steps that
    /// had returned, and the one that was under way, if any; it returns an error, or panics, if the
    /// pool is not as it should be. Neither may keep a handle to the pool. To shrink a failure the
    /// steps are run again with some left out, so any subsequence should make sense.
    pub fn run_steps<S: Clone + Debug>(
        &self,
        steps: &[S],
        apply: impl Fn(&Pool, &S) -> Result<(), Box<dyn std::error::Error>>,
        verify: impl Fn(&Pool, &[S], Option<&S>) -> Result<(), Box<dyn std::error::Error>>,
    ) -> Result<Report, Failure> {
        let scenario = Custom {
            apply,
            verify,
            step: PhantomData,
        };
        let mut totals = RunTotals::default();
        self.run_scenario(
            &scenario,
            steps,
            CUSTOM_POOL_BYTES,
            &mut totals,
            SHRINK_ATTEMPTS,
        )
        .map(|()| totals.report)
    }

    /// Runs the same steps on each kind of hardware, in a pool of at most `max_size` bytes.
    pub(super) fn run_scenario<S: Scenario>(
        &self,
        scenario: &S,
        steps: &[S::Step],
        max_size: u64,
        totals: &mut RunTotals,
        shrink_attempts: usize,
    ) -> Result<(), Failure> {
        let mut recycled = Rc::default();
        for &hardware in &self.hardware {
            let setting = self.setting(hardware, max_size);
            let round = Round {
                scenario,
                setting,
                seed: self.seed,
                recycled,
            };
            recycled = self.play(&round, steps.to_vec(), totals, shrink_attempts)?;
        }
        Ok(())
    }

    fn setting(&self, hardware: Hardware, max_size: u64) -> Setting {
        let mut setting = Setting::new(hardware, max_size);
        setting.dropped = self.dropped;
        #[cfg(test)]
        {
            setting.config.lacks_mirror = self.lacks_mirror;
            setting.config.settings.deferred = self.is_deferred;
        }
        setting
    }

    fn play<S: Scenario>(
        &self,
        round: &Round<S>,
        steps: Vec<S::Step>,
        totals: &mut RunTotals,
        shrink_attempts: usize,
    ) -> Result<Rc<[u8]>, Failure> {
        round
            .explore(&steps, 0, totals)
            .map(Rc::from)
            .map_err(|fault| {
                let (steps, cause) = round.shrink(steps, fault, shrink_attempts);
                let steps = steps.iter().map(|step| format!("{step:?}")).collect();
                Failure {
                    seed: self.seed,
                    hardware: round.setting.hardware,
                    cause,
                    steps,
                    command: None,
                }
            })
    }
}

impl<S: Scenario> Round<'_, S> {
    fn explore(
        &self,
        steps: &[S::Step],
        first_step: usize,
        totals: &mut RunTotals,
    ) -> Result<Vec<u8>, Fault> {
        let RunTotals { report, barriers } = std::mem::take(totals);
        let mut explorer = Explorer {
            report,
            barriers,
            first_step,
            ..Explorer::new(self.scenario, self.setting, self.seed)
        };
        let outcome = explorer.explore(
            PendingWrites::new(self.setting.hardware, Vec::new(), self.recycled.clone()),
            steps,
        );
        *totals = RunTotals {
            report: explorer.report,
            barriers: explorer.barriers,
        };
        outcome
    }

    /// Cuts out ever shorter runs of steps for as long as the rest still fails near its end.
    fn shrink(
        &self,
        mut steps: Vec<S::Step>,
        mut fault: Fault,
        mut attempts: usize,
    ) -> (Vec<S::Step>, String) {
        steps.truncate(fault.step);
        let mut length = steps.len().div_ceil(2);
        while length > 0 {
            let mut start = 0;
            while start < steps.len() && attempts > 0 {
                attempts -= 1;
                let mut fewer = steps.clone();
                fewer.drain(start..steps.len().min(start + length));
                match self.explore(
                    &fewer,
                    fewer.len().saturating_sub(1),
                    &mut RunTotals::default(),
                ) {
                    Ok(_) => start += length,
                    Err(again) => {
                        fewer.truncate(again.step);
                        (steps, fault) = (fewer, again);
                    }
                }
            }
            length /= 2;
        }
        (steps, fault.cause)
    }
}
