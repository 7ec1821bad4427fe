//! Runs rounds of operations on one or more threads, and keeps the time.

use std::mem;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::Spec;
use super::lane::{Lane, Step};
use super::model::{Model, with_room};
use super::subject::Subject;
use super::values::{Stamp, Values};
use super::verify::{Races, Verifier};
use crate::bench::clock::{self, Timing};
use crate::bench::digest::wrong;
use crate::bench::target::Pass;
use crate::failure::{Failure, Outcome};

/// Work ends at whichever comes first.
#[derive(Clone, Copy)]
pub struct Limit {
    pub operations: u64,
    pub time: Option<Duration>,
}

impl Limit {
    pub fn operations(operations: u64) -> Self {
        Self {
            operations,
            time: None,
        }
    }
}

/// Rounds grow until they take this long, so that a time limit is kept on a slow medium.
const ROUND_TIME: Duration = Duration::from_millis(20);
/// The steps and scanned entries of a round: few enough to stay in the cache for one thread, and
/// for several so many that waking them costs little.
const ROUND_ALONE: usize = 4096;
const ROUND_FOR_EACH_THREAD: usize = 1 << 16;
/// Positions in a lane's keys must fit 32 bits.
const ROUND_AT_MOST: usize = (1 << 20) - 1;

pub struct Session<'a> {
    model: Model<'a>,
    /// Only with several threads.
    races: Option<Races>,
    steps: Vec<Step>,
    lanes: Vec<Lane>,
    /// Chooses the steps to time.
    sampler: Rng,
}

impl<'a> Session<'a> {
    /// A metered pass has one thread, so that its counts are the same every time.
    pub fn new(spec: &'a Spec, pass: Pass) -> Outcome<Self> {
        let threads = if pass == Pass::Timed { spec.threads } else { 1 };
        Ok(Self {
            model: Model::new(spec)?,
            races: (threads > 1).then(Races::default),
            steps: Vec::new(),
            lanes: (0..threads).map(|_| Lane::default()).collect(),
            sampler: Rng::with_seed(!spec.seed),
        })
    }

    pub fn load(&mut self, map: &dyn Subject) -> Outcome<(u64, Timing)> {
        let spec = self.model.spec;
        if !spec.is_bulk {
            return self.drive(map, Limit::operations(spec.records), Model::insert);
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
        self.drive(map, limit, Model::next)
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
        next: fn(&mut Model<'a>) -> Outcome<Step>,
    ) -> Outcome<(u64, Timing)> {
        let (threads, values) = (self.lanes.len(), self.model.spec.values);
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
                self.settle(stride, &mut timing)?;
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

    /// Gives the lanes their steps, and picks one in `stride` of them to time.
    fn deal(&mut self, stride: u32) {
        let threads = self.lanes.len();
        self.lanes.iter_mut().for_each(Lane::clear);
        if let Some(races) = &mut self.races {
            races.begin(&self.steps, self.model.versions.len());
        }
        for (position, step) in self.steps.iter().enumerate() {
            let record = step.stamp.record;
            let lane = &mut self.lanes[match &self.races {
                None => 0,
                Some(races) if races.moving.contains(&record) => record as usize % threads,
                Some(_) => position % threads,
            }];
            if self.sampler.u32(..stride) == 0 {
                lane.timed.push(lane.steps.len() as u32);
            }
            lane.steps.push(step.clone());
            self.model.spec.keys.write(record, &mut lane.keys);
            lane.key_ends.push(lane.keys.len() as u32);
        }
    }

    /// Runs the lanes, and returns the time from the first start to the last end.
    fn round(&mut self, map: &dyn Subject, helpers: &[Helper]) -> Outcome<Duration> {
        let died = || Failure::new("a thread of the benchmark died");
        for (helper, lane) in helpers.iter().zip(&mut self.lanes[1..]) {
            helper.work.send(mem::take(lane)).map_err(|_| died())?;
        }
        self.lanes[0].run(map, self.model.spec.values)?;
        for (helper, lane) in helpers.iter().zip(&mut self.lanes[1..]) {
            *lane = helper.done.recv().map_err(|_| died())??;
        }
        let spans = self.lanes.iter().filter_map(|lane| lane.span.clone());
        let whole = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        Ok(whole.map_or(Duration::ZERO, |span| span.end - span.start))
    }

    fn settle(&mut self, stride: u32, timing: &mut Timing) -> Outcome {
        for lane in &self.lanes {
            self.verifier().lane(lane)?;
            for (&position, &took) in lane.timed.iter().zip(&lane.times) {
                timing.sample(lane.steps[position as usize].operation.name(), took, stride);
            }
        }
        if let Some(races) = &mut self.races {
            races.end(&self.steps);
        }
        Ok(())
    }
}

/// A thread that runs lanes until this is dropped.
struct Helper {
    work: Sender<Lane>,
    done: Receiver<remanent::Result<Lane>>,
}

impl Helper {
    fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        map: &'scope dyn Subject,
        values: Values,
    ) -> Outcome<Self> {
        let ((work, lanes), (results, done)) = (mpsc::channel::<Lane>(), mpsc::channel());
        let serve = move || {
            for mut lane in lanes {
                let _ = results.send(lane.run(map, values).map(|()| lane));
            }
        };
        match thread::Builder::new().spawn_scoped(scope, serve) {
            Ok(_) => Ok(Self { work, done }),
            Err(error) => Err(Failure::new(format_args!("cannot start a thread: {error}"))),
        }
    }
}
