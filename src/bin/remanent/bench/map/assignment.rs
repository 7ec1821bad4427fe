//! One thread's share of a round: the only code that runs while the clock does.

use std::ops::Range;
use std::time::{Duration, Instant};

use remanent::Result;

use super::Operation;
use super::subject::{ScannedEntry, Subject};
use super::values::{NOTHING, Stamp, ValueLayout};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlannedOp {
    pub operation: Operation,
    /// The record, and its version before the step.
    pub stamp: Stamp,
    /// The field to rewrite, or the most entries to scan.
    pub amount: u32,
    /// Where the round keeps what a scan should give.
    pub expected: Range<u32>,
}

impl PlannedOp {
    #[inline]
    pub fn written(&self) -> Stamp {
        Stamp {
            version: self.stamp.version.saturating_add(1),
            ..self.stamp
        }
    }
}

#[derive(Default)]
pub struct Assignment {
    pub steps: Vec<PlannedOp>,
    /// The steps' keys, one after another, and where each ends.
    pub keys: Vec<u8>,
    pub key_ends: Vec<u32>,
    /// The positions of the steps to time, ascending.
    pub timed: Vec<u32>,

    /// For each step: the word that it read, whether it removed, or how many entries it scanned.
    pub answers: Vec<u64>,
    pub seen: Vec<ScannedEntry>,
    pub times: Vec<Duration>,
    pub span: Option<Range<Instant>>,
    value: Vec<u8>,
}

impl Assignment {
    pub fn clear(&mut self) {
        self.steps.clear();
        self.keys.clear();
        self.key_ends.clear();
        self.timed.clear();
        self.answers.clear();
        self.seen.clear();
        self.times.clear();
    }

    pub fn run(&mut self, map: &dyn Subject, values: ValueLayout) -> Result<()> {
        self.answers.reserve(self.steps.len());
        self.times.reserve(self.timed.len());
        let mut timed = self.timed.iter().peekable();
        let mut key_start = 0;
        let start = Instant::now();
        for (position, (step, &key_end)) in (0..).zip(self.steps.iter().zip(&self.key_ends)) {
            let key = &self.keys[key_start..key_end as usize];
            key_start = key_end as usize;
            let clock = timed.next_if_eq(&&position).map(|_| Instant::now());
            let answer = perform(step, key, map, values, &mut self.value, &mut self.seen)?;
            if let Some(clock) = clock {
                self.times.push(clock.elapsed());
            }
            self.answers.push(answer);
        }
        self.span = Some(start..Instant::now());
        Ok(())
    }
}

#[inline]
fn perform(
    step: &PlannedOp,
    key: &[u8],
    map: &dyn Subject,
    values: ValueLayout,
    value: &mut Vec<u8>,
    seen: &mut Vec<ScannedEntry>,
) -> Result<u64> {
    match step.operation {
        Operation::Remove => map.remove(key).map(u64::from),
        Operation::Scan => {
            let before = seen.len();
            map.scan(Some(key), step.amount, seen)?;
            Ok((seen.len() - before) as u64)
        }
        operation if operation.reads_value(values) => {
            map.get(key, value)?;
            let answer = values.word(value);
            if operation != Operation::Read {
                values.rewrite(step.amount, step.written().word(), value);
                map.insert(key, value)?;
            }
            Ok(answer)
        }
        _ => {
            values.fill(step.written().word(), value);
            map.insert(key, value).map(|()| NOTHING)
        }
    }
}
