//! What the map should hold, and the seeded operations that change it.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::assignment::PlannedOp;
use super::requests::Requests;
use super::spec::RECORDS;
use super::values::Stamp;
use super::{MapSpec, Operation};
use crate::failure::{Failure, Outcome};

pub struct MapModel<'a> {
    pub spec: &'a MapSpec,
    rng: Rng,
    requests: Requests,
    traced: usize,
    /// The version of every record there has been; 0 once it is removed.
    pub versions: Vec<u32>,
    /// The records that are there. The newest is last, and takes the place of one that goes.
    pub live: Vec<u32>,
    /// The same in key order, if there are scans.
    sorted: Option<BTreeMap<u128, u32>>,
    /// What the scans of this round should give.
    pub expected: Vec<Stamp>,
}

impl<'a> MapModel<'a> {
    pub fn new(spec: &'a MapSpec) -> Outcome<Self> {
        // As in YCSB, there is room for twice the inserts that are expected.
        let counted = u32::try_from(spec.run.operations).unwrap_or(0);
        let room = 2.0 * f64::from(counted) * spec.share(Operation::Insert);
        let ceiling = match spec.requests_only_loaded {
            true => spec.records,
            false => u64::MAX,
        };
        Ok(Self {
            spec,
            rng: Rng::with_seed(spec.seed),
            requests: Requests::new(spec.distribution, spec.records + room as u64, ceiling),
            traced: 0,
            versions: with_room(spec.records)?,
            live: with_room(spec.records)?,
            sorted: (spec.share(Operation::Scan) > 0.0).then(BTreeMap::new),
            expected: Vec::new(),
        })
    }

    pub fn insert(&mut self) -> Outcome<PlannedOp> {
        let record = self.versions.len() as u32;
        if u64::from(record) == *RECORDS.end() {
            return Err(Failure::new(format_args!(
                "a job has at most {record} records"
            )));
        }
        self.versions.push(1);
        self.live.push(record);
        if let Some(sorted) = &mut self.sorted {
            sorted.insert(self.spec.keys.rank(record), record);
        }
        Ok(step(Operation::Insert, Stamp { record, version: 0 }))
    }

    /// The next operation of the mix. While there is no record to give it, that is an insert.
    pub fn next(&mut self) -> Outcome<PlannedOp> {
        let operation = self.operation();
        let position = match &self.spec.trace {
            Some(trace) => {
                self.traced += 1;
                Some(trace.requests[(self.traced - 1) % trace.requests.len()] as usize)
            }
            None if operation == Operation::Insert || self.live.is_empty() => None,
            None => Some(self.requests.next(self.live.len() as u64, &mut self.rng) as usize),
        };
        let Some(position) = position.filter(|&position| position < self.live.len()) else {
            return self.insert();
        };
        let record = self.live[position];
        let version = self.versions[record as usize];
        let mut step = step(operation, Stamp { record, version });
        match operation {
            Operation::Update | Operation::ReadModifyWrite => {
                step.amount = self.rng.u32(..self.spec.values.fields as u32);
                self.versions[record as usize] = step.written().version;
            }
            Operation::Remove => {
                self.versions[record as usize] = 0;
                self.live.swap_remove(position);
                if let Some(sorted) = &mut self.sorted {
                    sorted.remove(&self.spec.keys.rank(record));
                }
            }
            Operation::Scan => {
                step.amount = self.spec.scan_lengths.next(&mut self.rng);
                let (start, rank) = (self.expected.len() as u32, self.spec.keys.rank(record));
                let entries = self.sorted.iter().flat_map(|sorted| sorted.range(rank..));
                let stamps = entries.map(|(_, &record)| Stamp {
                    record,
                    version: self.versions[record as usize],
                });
                self.expected.extend(stamps.take(step.amount as usize));
                step.expected = start..self.expected.len() as u32;
            }
            Operation::Read | Operation::Insert => {}
        }
        Ok(step)
    }

    fn operation(&mut self) -> Operation {
        let mut rest = self.rng.f64();
        let chosen = self.spec.mix.iter().find(|(_, share)| {
            rest -= share;
            rest < 0.0
        });
        chosen.unwrap_or(&self.spec.mix[0]).0
    }
}

fn step(operation: Operation, stamp: Stamp) -> PlannedOp {
    PlannedOp {
        operation,
        stamp,
        amount: 0,
        expected: 0..0,
    }
}

/// An empty vector with room for an item for each record.
pub fn with_room<T>(records: u64) -> Outcome<Vec<T>> {
    let mut items = Vec::new();
    match items.try_reserve_exact(records as usize) {
        Ok(()) => Ok(items),
        Err(_) => Err(Failure::new(format_args!(
            "there is not enough memory to verify {records} records"
        ))),
    }
}
