//! Runs a scenario on a simulated medium, and then again on what each crash leaves of it.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

use super::device::{Barrier, Device, Event};
use super::images::PendingWrites;
use super::scenario::{Control, Scenario, Verdict};
use super::{Hardware, Report};
use crate::heap::{self, Intent, OpenConfig};
use crate::pool::Pool;
use crate::storage::Site;

/// Images taken at each point of the first run, and at most at each point of a later one.
const IMAGES: [usize; 3] = [8, 3, 2];
/// About how many points of one step are crashed at, if it has more.
const POINTS: [usize; 3] = [16, 8, 4];
/// One image in this many is crashed again; more if it was taken in a split, or its recovery
/// writes.
const CRASH_AGAIN_ONE_IN: u32 = 48;
/// Enough inserts to split both halves of a split again.
const LONG_SEQUEL: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub hardware: Hardware,
    pub config: OpenConfig,
    /// A barrier that the medium ignores, to test the tests.
    pub dropped: Option<(Barrier, Site)>,
}

impl Setting {
    pub fn new(hardware: Hardware, max_size: u64) -> Self {
        let mut config = OpenConfig {
            max_size: Some(max_size),
            ..OpenConfig::default()
        };
        config.settings.strict = hardware == Hardware::TornLines;
        Self {
            hardware,
            config,
            dropped: None,
        }
    }
}

/// Why a run failed, and in which step of the first run.
pub(super) struct Fault {
    pub cause: String,
    pub step: usize,
}

/// A part of a run's events, and what a crash in it may leave.
struct Phase<T> {
    events: Range<usize>,
    /// The number of steps begun.
    step: usize,
    allowed: Vec<T>,
    /// What the pool must say about its last writer, if it is known.
    marked: Mark,
    counter: Report,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Unknown,
    /// The pool must be marked as crashed unless it is in the first state allowed.
    IfChanged,
    Closed,
}

/// A pool to be opened: what a crash left, and what that may be.
struct Start<'a, S: Scenario> {
    medium: PendingWrites,
    allowed: &'a [S::State],
    marked: Mark,
    /// `Open` once the pool's creation has been acknowledged.
    intent: Intent,
    interrupted: Option<&'a S::Step>,
    depth: usize,
}

/// A finished run.
struct Run<S: Scenario> {
    device: Arc<Device>,
    steps: Vec<S::Step>,
    phases: Vec<Phase<S::State>>,
}

pub(super) struct Explorer<'a, S> {
    pub scenario: &'a S,
    pub setting: Setting,
    pub rng: Rng,
    pub report: Report,
    pub barriers: BTreeSet<(Barrier, Site)>,
    /// Crashes in earlier steps are skipped.
    pub first_step: usize,
    /// The step of the first run that is being run or crashed.
    pub step: usize,
}

impl<'a, S: Scenario> Explorer<'a, S> {
    pub fn new(scenario: &'a S, setting: Setting, seed: u64) -> Self {
        let (report, barriers) = Default::default();
        // Sole writers have lane 0.
        heap::favour_lane(usize::from(seed % 8 != 7));
        Self {
            scenario,
            setting,
            rng: Rng::with_seed(seed),
            report,
            barriers,
            first_step: 0,
            step: 0,
        }
    }

    /// Explores `steps` from a blank medium, and returns what the uncrashed run left on it.
    pub fn explore(&mut self, medium: PendingWrites, steps: &[S::Step]) -> Result<Vec<u8>, Fault> {
        let start = Start {
            medium,
            allowed: &[S::State::default()],
            marked: Mark::Unknown,
            intent: Intent::OpenOrCreate,
            interrupted: None,
            depth: 0,
        };
        let attempt = std::panic::AssertUnwindSafe(|| {
            let run = self.run(&start, |_, _| steps.to_vec())?;
            self.crash(start.medium, &run, 0)
        });
        let outcome = std::panic::catch_unwind(attempt).unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref().copied());
            Err(format!("a panic: {}", message.unwrap_or("without a message")).into())
        });
        outcome.map_err(|cause| Fault {
            cause: cause.to_string(),
            step: self.step,
        })
    }

    fn open(&self, device: &Arc<Device>, hardware: Hardware, intent: Intent) -> Verdict<Pool> {
        let mut config = self.setting.config;
        config.settings.strict |=
            hardware == Hardware::TornLines && hardware != self.setting.hardware;
        Ok(Pool::on(device.clone(), config, intent)?)
    }

    /// Opens and verifies a pool, runs steps on it, and closes it.
    fn run(
        &mut self,
        start: &Start<S>,
        steps: impl FnOnce(&S::State, &mut Rng) -> Vec<S::Step>,
    ) -> Verdict<Run<S>> {
        let hardware = start.medium.hardware;
        let device = Arc::new(Device::new(hardware, start.medium.visible()));
        let mut phases: Vec<Phase<S::State>> = Vec::new();
        let mut end_phase = |step, allowed: &[S::State], marked, counter| {
            let events =
                phases.last().map_or(0, |last| last.events.end)..device.state().events.len();
            phases.push(Phase {
                events,
                step,
                allowed: allowed.to_vec(),
                marked,
                counter,
            });
        };

        let mut pool = self.open(&device, hardware, start.intent)?;
        let first = start.depth == 0;
        let opening = Report {
            in_creation: first.into(),
            in_recovery: (!first).into(),
            ..Report::default()
        };
        end_phase(0, start.allowed, Mark::Unknown, opening);
        pool.check()?;
        let recovered = pool.info().recovered;
        let found = self.scenario.judge(&pool, start.allowed)?;
        match start.marked {
            Mark::Closed if recovered => return Err("a closed pool is marked as crashed".into()),
            Mark::IfChanged if !recovered && found > Some(0) => {
                return Err("a crashed pool is marked as closed".into());
            }
            _ => {}
        }

        // What has been read must never be lost, so from here on it is the only state allowed.
        let mut allowed = found
            .map_or(start.allowed, |found| &start.allowed[found..=found])
            .to_vec();
        let steps = steps(&allowed[0], &mut self.rng);
        let deferred = self.setting.config.settings.deferred && hardware == Hardware::Disk;
        for (number, step) in (1..).zip(&steps) {
            self.step = if first { number } else { self.step };
            let (control, before) = (self.scenario.control(step), pool.info());
            allowed.push(
                self.scenario
                    .apply(&pool, &allowed[allowed.len() - 1], step)?,
            );
            if control == Control::Reopen {
                drop(pool);
                pool = self.open(&device, hardware, Intent::Open)?;
            }
            let marked = if control == Control::Reopen {
                Mark::Unknown
            } else {
                Mark::IfChanged
            };
            end_phase(number, &allowed, marked, classify(&before, &pool.info()));
            if !deferred || control != Control::None {
                allowed.drain(..allowed.len() - 1);
            }
        }
        if !steps.is_empty() {
            pool.check()?;
            self.scenario.judge(&pool, &allowed[allowed.len() - 1..])?;
        }
        drop(pool);
        end_phase(steps.len(), &allowed, Mark::Unknown, Report::default());
        let closed = &allowed[if steps.is_empty() {
            0
        } else {
            allowed.len() - 1
        }..];
        // A later run may only have read a pool whose close was killed before its last flush.
        end_phase(
            steps.len(),
            closed,
            if first { Mark::Closed } else { Mark::Unknown },
            Report::default(),
        );
        Ok(Run {
            device,
            steps,
            phases,
        })
    }

    /// Goes through a run's events, and crashes just before each fence or sync completes.
    fn crash(&mut self, mut medium: PendingWrites, run: &Run<S>, depth: usize) -> Verdict<Vec<u8>> {
        let events = std::mem::take(&mut run.device.state().events);
        for (number, phase) in run.phases.iter().enumerate() {
            self.step = if depth == 0 { phase.step } else { self.step };
            // Of a later run: all of its recovery, its start and its end, and a few steps between.
            let wanted = match depth {
                0 => phase.step >= self.first_step,
                _ => {
                    number < 2
                        || number + 2 >= run.phases.len()
                        || self.rng.usize(..run.phases.len()) < 3
                }
            };
            let events = &events[phase.events.clone()];
            let points = events
                .iter()
                .filter(|event| {
                    matches!(
                        event,
                        Event::Fence(_) | Event::Sync(_) | Event::SyncRange(..)
                    )
                })
                .count();
            for event in events {
                let barrier = event.barrier();
                self.barriers.extend(barrier);
                if let Some((Barrier::Fence | Barrier::Sync, site)) = barrier
                    && wanted
                    && self.rng.usize(..points) < POINTS[depth]
                {
                    let outcome = self.visit_images(&medium, run, phase, depth);
                    outcome.map_err(|cause| format!("{cause}, after a crash at {site}"))?;
                }
                if barrier.is_none() || barrier != self.setting.dropped {
                    medium.apply(event);
                }
            }
            medium.switch_thread();
            if number + 1 == run.phases.len() {
                let outcome = self.visit_images(&medium, run, phase, depth);
                outcome
                    .map_err(|cause| format!("{cause}, after a crash once the pool was closed"))?;
            }
        }
        Ok(medium.visible())
    }

    fn visit_images(
        &mut self,
        medium: &PendingWrites,
        run: &Run<S>,
        phase: &Phase<S::State>,
        depth: usize,
    ) -> Verdict {
        let start = |medium| Start {
            medium,
            allowed: &phase.allowed,
            marked: phase.marked,
            intent: if depth == 0 && phase.events.start != 0 {
                Intent::Open
            } else {
                Intent::OpenOrCreate
            },
            interrupted: phase.step.checked_sub(1).map(|index| &run.steps[index]),
            depth: depth + 1,
        };
        for choice in medium.choices(&mut self.rng, IMAGES[depth]) {
            // Now and then the file is taken to another kind of medium.
            let others = [Hardware::OrderedLines, Hardware::TornLines, Hardware::Disk];
            let hardware = others
                .get(self.rng.usize(..32))
                .copied()
                .unwrap_or(medium.hardware);
            self.visit(
                start(medium.holding(hardware, medium.image(&choice))),
                &phase.counter,
                false,
            )?;
        }
        // Only the process dies, so everything is visible, and a later power loss can still undo
        // it.
        if depth == 0 && (phase.step == 0 || self.rng.u8(..12) == 0) {
            let mut killed = medium.clone();
            killed.switch_thread();
            self.visit(start(killed), &phase.counter, true)?;
        }
        Ok(())
    }

    /// Opens, verifies and writes to an image of a run that was recorded elsewhere.
    #[cfg(test)]
    pub fn visit_recorded(
        &mut self,
        medium: PendingWrites,
        allowed: &[S::State],
        interrupted: Option<&S::Step>,
        crash_again: bool,
    ) -> Verdict {
        let start = Start {
            medium,
            allowed,
            marked: Mark::Unknown,
            intent: Intent::Open,
            interrupted,
            depth: IMAGES.len() - usize::from(crash_again),
        };
        self.visit(start, &Report::default(), crash_again)
    }

    fn visit(&mut self, start: Start<S>, counter: &Report, crash_again: bool) -> Verdict {
        self.count(counter, start.depth);
        let scenario = self.scenario;
        if self.rng.u8(..16) == 0 {
            self.read_only(&start)?;
        }
        let lucky = start.depth == 1 && self.rng.u32(..CRASH_AGAIN_ONE_IN) == 0;
        let reshaped = counter.in_splits + counter.in_merges != 0
            && start.depth == 1
            && self.rng.u8(..12) == 0;
        let count = if reshaped {
            LONG_SEQUEL
        } else {
            2 + 6 * usize::from(lucky)
        };
        let run = self.run(&start, |state, rng| {
            scenario.sequel(state, start.interrupted, count, rng)
        })?;
        let repaired = run.device.state().events[run.phases[0].events.clone()]
            .iter()
            .any(|event| matches!(event, Event::Store(..) | Event::Write(..)));
        // On a disk every recovery writes, so there it is left to chance.
        let odds = if start.medium.hardware == Hardware::Disk {
            32
        } else {
            12
        };
        if start.depth < IMAGES.len()
            && (crash_again
                || lucky
                || reshaped
                || repaired && self.rng.usize(..odds * start.depth) == 0)
        {
            self.crash(start.medium, &run, start.depth)?;
        }
        Ok(())
    }

    /// A read-only open must find a right pool too, and write nothing.
    fn read_only(&self, start: &Start<S>) -> Verdict {
        let device = Arc::new(Device::new(start.medium.hardware, start.medium.visible()));
        let mut config = self.setting.config;
        config.settings.read_only = true;
        match Pool::on(device.clone(), config, Intent::Open) {
            // The open for writing that follows shows whether a blank is what should be there.
            Err(crate::Error::NotAPool { .. }) => {}
            opened => {
                let pool = opened?;
                pool.check()?;
                if self.scenario.judges_without_writing() {
                    self.scenario.judge(&pool, start.allowed)?;
                }
            }
        }
        if device.state().events.is_empty() {
            Ok(())
        } else {
            Err("a read-only open wrote to the medium".into())
        }
    }

    fn count(&mut self, counter: &Report, depth: usize) {
        let report = &mut self.report;
        report.images += 1;
        report.repeated += u64::from(depth > 1);
        report.in_creation += counter.in_creation;
        report.in_growth += counter.in_growth;
        report.in_splits += counter.in_splits;
        report.in_merges += counter.in_merges;
        report.in_recovery += counter.in_recovery;
    }
}

/// The headings that the images of a step count under.
fn classify(before: &crate::Info, after: &crate::Info) -> Report {
    let same_index = before
        .indexes
        .iter()
        .zip(&after.indexes)
        .filter(|(before, after)| before.name == after.name);
    let nodes: Vec<_> = same_index
        .map(|(before, after)| (before.nodes, after.nodes))
        .collect();
    Report {
        in_growth: (after.size_bytes > before.size_bytes).into(),
        in_splits: nodes
            .iter()
            .any(|&(before, after)| 0 < before && before < after)
            .into(),
        in_merges: nodes
            .iter()
            .any(|&(before, after)| 0 < after && after < before)
            .into(),
        ..Report::default()
    }
}
