//! Runs rounds of operations on one or more threads, and keeps the time.

use std::mem;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::assignment::{Assignment, PlannedOp};
use super::model::{MapModel, with_room};
use super::subject::Subject;
use super::values::{Stamp, ValueLayout};
use super::verify::{Races, Verifier};
use super::{Limit, MapSpec};
use crate::bench::clock::{self, Timing};
use crate::bench::digest::wrong;
use crate::bench::target::Pass;
use crate::failure::{Failure, Outcome};

/// Rounds grow until they take this long, so that a time limit is kept on a slow medium.
const ROUND_TIME: Duration = Duration::from_millis(20);
/// The steps and scanned entries of a round: few enough to stay in the cache for one thread, and
/// for several so many that waking them costs little.
const ROUND_ALONE: usize = 4096;
const ROUND_FOR_EACH_THREAD: usize = 1 << 16;
/// Positions in an assignment's keys must fit 32 bits.
const ROUND_AT_MOST: usize = (1 << 20) - 1;

pub struct MapDriver<'a> {
    model: MapModel<'a>,
    /// Only with several threads.
    races: Option<Races>,
    steps: Vec<PlannedOp>,
    assignments: Vec<Assignment>,
    /// Chooses the steps to time.
    sampler: Rng,
}

impl<'a> MapDriver<'a> {
    /// A metered pass has one thread, so that its counts are the same every time.
    pub fn new(spec: &'a MapSpec, pass: Pass) -> Outcome<Self> {
        let threads = if pass == Pass::Timed { spec.threads } else { 1 };
        Ok(Self {
            model: MapModel::new(spec)?,
            races: (threads > 1).then(Races::default),
            steps: Vec::new(),
            assignments: (0..threads).map(|_| Assignment::default()).collect(),
            sampler: Rng::with_seed(!spec.seed),
        })
    }

    pub fn load(&mut self, map: &dyn Subject) -> Outcome<(u64, Timing)> {
        let spec = self.model.spec;
        if !spec.is_bulk {
            return self.drive(map, Limit::operations(spec.records), MapModel::insert);
        }
        let mut sorted = with_room(spec.records)?;
        for _ in 0..spec.records {
            let record = self.model.insert()?.stamp.record;
            sorted.push(spec.keys.rank(record) << 32 | u128::from(record));
        }
        sorted.sort_unstable();
        let start = Instant::now();
        let loaded = map.bulk_load(sorted.len(), &|position, key, value| {
            let record = sorted[position] as u32;
            spec.keys.write(record, key);
            spec.values.fill(Stamp { record, version: 1 }.word(), value);
        })?;
        match loaded == spec.records {
            true => Ok((loaded, Timing::of(start.elapsed()))),
            false => Err(wrong(&format!("the bulk load counted {loaded} entries"))),
        }
    }

    pub fn run(&mut self, map: &dyn Subject, limit: Limit) -> Outcome<(u64, Timing)> {
        self.drive(map, limit, MapModel::next)
    }

    pub fn audit(&mut self, map: &dyn Subject) -> Outcome {
        if let Some(races) = &mut self.races {
            races.begin(&[], self.model.versions.len());
        }
        self.verifier().map(map)
    }

    fn verifier(&self) -> Verifier<'_> {
        Verifier {
            model: &self.model,
            races: self.races.as_ref(),
        }
    }

    fn drive(
        &mut self,
        map: &dyn Subject,
        limit: Limit,
        next: fn(&mut MapModel<'a>) -> Outcome<PlannedOp>,
    ) -> Outcome<(u64, Timing)> {
        let (threads, values) = (self.assignments.len(), self.model.spec.values);
        let largest = match threads {
            1 => ROUND_ALONE,
            _ => (threads * ROUND_FOR_EACH_THREAD).min(ROUND_AT_MOST),
        };
        thread::scope(|scope| {
            let helpers = (1..threads).map(|_| Helper::start(scope, map, values));
            let helpers = helpers.collect::<Outcome<Vec<_>>>()?;
            let (mut done, mut timing, start) = (0, Timing::default(), Instant::now());
            let (mut size, mut stride) = (16 * threads, 1);
            while done < limit.operations && limit.time.is_none_or(|time| start.elapsed() < time) {
                self.steps.clear();
                self.model.expected.clear();
                while done < limit.operations && self.steps.len() + self.model.expected.len() < size
                {
                    self.steps.push(next(&mut self.model)?);
                    done += 1;
                }
                self.deal(stride);
                let took = self.round(map, &helpers)?;
                self.verify_round(stride, &mut timing)?;
                timing.elapsed += took;
                let each = took * threads as u32 / self.steps.len() as u32;
                stride = clock::stride(each, clock::reading_ns());
                if took < ROUND_TIME {
                    size = (2 * size).min(largest);
                }
            }
            Ok((done, timing))
        })
    }

    /// Gives the assignments their steps, and picks one in `stride` of them to time.
    fn deal(&mut self, stride: u32) {
        let threads = self.assignments.len();
        self.assignments.iter_mut().for_each(Assignment::clear);
        if let Some(races) = &mut self.races {
            races.begin(&self.steps, self.model.versions.len());
        }
        for (position, step) in self.steps.iter().enumerate() {
            let record = step.stamp.record;
            let assignment = &mut self.assignments[match &self.races {
                None => 0,
                Some(races) if races.moving.contains(&record) => record as usize % threads,
                Some(_) => position % threads,
            }];
            if self.sampler.u32(..stride) == 0 {
                assignment.timed.push(assignment.steps.len() as u32);
            }
            assignment.steps.push(step.clone());
            self.model.spec.keys.write(record, &mut assignment.keys);
            assignment.key_ends.push(assignment.keys.len() as u32);
        }
    }

    /// Runs the assignments, and returns the time from the first start to the last end.
    fn round(&mut self, map: &dyn Subject, helpers: &[Helper]) -> Outcome<Duration> {
        let died = || Failure::new("a thread of the benchmark died");
        for (helper, assignment) in helpers.iter().zip(&mut self.assignments[1..]) {
            helper
                .work
                .send(mem::take(assignment))
                .map_err(|_| died())?;
        }
        self.assignments[0].run(map, self.model.spec.values)?;
        for (helper, assignment) in helpers.iter().zip(&mut self.assignments[1..]) {
            *assignment = helper.done.recv().map_err(|_| died())??;
        }
        let spans = self
            .assignments
            .iter()
            .filter_map(|assignment| assignment.span.clone());
        let whole = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        Ok(whole.map_or(Duration::ZERO, |span| span.end - span.start))
    }

    fn verify_round(&mut self, stride: u32, timing: &mut Timing) -> Outcome {
        for assignment in &self.assignments {
            self.verifier().assignment(assignment)?;
            for (&position, &took) in assignment.timed.iter().zip(&assignment.times) {
                timing.sample(
                    assignment.steps[position as usize].operation.name(),
                    took,
                    stride,
                );
            }
        }
        if let Some(races) = &mut self.races {
            races.end(&self.steps);
        }
        Ok(())
    }
}

/// A thread that runs assignments until this is dropped.
struct Helper {
    work: Sender<Assignment>,
    done: Receiver<remanent::Result<Assignment>>,
}

impl Helper {
    fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        map: &'scope dyn Subject,
        values: ValueLayout,
    ) -> Outcome<Self> {
        let ((work, assignments), (results, done)) =
            (mpsc::channel::<Assignment>(), mpsc::channel());
        let serve = move || {
            for mut assignment in assignments {
                let _ = results.send(assignment.run(map, values).map(|()| assignment));
            }
        };
        match thread::Builder::new().spawn_scoped(scope, serve) {
            Ok(_) => Ok(Self { work, done }),
            Err(error) => Err(Failure::new(format_args!("cannot start a thread: {error}"))),
        }
    }
}
