//! Checks every answer of a round, and the whole map at the end.
//!
//! With one thread each answer is known exactly. With several, writes to one record may land in any
//! order within a round, so any version from the last round that wrote it onwards will do. A
//! record that comes or goes in a round has all its steps on one thread, and a scan may or may not
//! meet it.

use std::collections::HashSet;

use super::Operation;
use super::assignment::{Assignment, PlannedOp};
use super::keys::fingerprint;
use super::model::MapModel;
use super::subject::{ScannedEntry, Subject};
use super::values::{NOTHING, Stamp};
use crate::bench::digest::wrong;
use crate::failure::Outcome;

/// What several threads leave open.
#[derive(Default)]
pub struct Races {
    /// For each record, the oldest version that it can have.
    oldest: Vec<u32>,
    /// The records that this round inserts or removes.
    pub moving: HashSet<u32>,
}

impl Races {
    pub fn begin(&mut self, steps: &[PlannedOp], records: usize) {
        self.oldest.resize(records, 1);
        self.moving.clear();
        let moves =
            |step: &&PlannedOp| matches!(step.operation, Operation::Insert | Operation::Remove);
        let moving = steps.iter().filter(moves);
        self.moving.extend(moving.map(|step| step.stamp.record));
    }

    pub fn end(&mut self, steps: &[PlannedOp]) {
        for step in steps.iter().rev().filter(|it| it.operation.writes_value()) {
            self.oldest[step.stamp.record as usize] = step.written().version;
        }
    }
}

pub struct Verifier<'a> {
    pub model: &'a MapModel<'a>,
    pub races: Option<&'a Races>,
}

impl Verifier<'_> {
    pub fn assignment(&self, assignment: &Assignment) -> Outcome {
        let (mut seen, mut key) = (&assignment.seen[..], Vec::new());
        for (step, &answer) in assignment.steps.iter().zip(&assignment.answers) {
            let fault = match step.operation {
                Operation::Remove => (answer == 0).then_some("did not find it"),
                Operation::Scan => {
                    let entries = seen.split_off(..answer as usize).unwrap_or_default();
                    self.scan(step, entries, &mut key).err()
                }
                operation if operation.reads_value(self.model.spec.values) => {
                    self.value(step.stamp, answer).err()
                }
                _ => None,
            };
            if let Some(fault) = fault {
                let key = self.model.spec.keys.spelled(step.stamp.record);
                let operation = step.operation.name();
                return Err(wrong(&format!("the {operation} at key {key} {fault}")));
            }
        }
        Ok(())
    }

    fn is_moving(&self, record: u32) -> bool {
        self.races.is_some_and(|it| it.moving.contains(&record))
    }

    fn value(&self, expected: Stamp, word: u64) -> Result<(), &'static str> {
        let (Stamp { record, version }, at) = (Stamp::of(word), expected.record as usize);
        let could_be = |races: &Races| {
            // The model has no version for a record that this round went on to remove.
            let newest = self.model.versions[at].max(expected.version);
            races
                .oldest
                .get(at)
                .is_some_and(|&oldest| (oldest..=newest).contains(&version))
        };
        if word == NOTHING {
            Err("gave no value, or a damaged one")
        } else if record != expected.record {
            Err("gave a value that belongs elsewhere")
        } else if version == expected.version || self.races.is_some_and(could_be) {
            Ok(())
        } else {
            Err("gave a value that is out of date")
        }
    }

    /// The record that an entry is, if its key and its value agree. Leaves its key in `key`.
    fn record(&self, entry: &ScannedEntry, key: &mut Vec<u8>) -> Result<u32, &'static str> {
        let record = Stamp::of(entry.word).record;
        if entry.word != NOTHING && (record as usize) < self.model.versions.len() {
            key.clear();
            self.model.spec.keys.write(record, key);
            if fingerprint(key) == entry.fingerprint {
                return Ok(record);
            }
        }
        Err("gave an entry that was never written")
    }

    fn scan(
        &self,
        step: &PlannedOp,
        entries: &[ScannedEntry],
        key: &mut Vec<u8>,
    ) -> Result<(), &'static str> {
        let range = step.expected.start as usize..step.expected.end as usize;
        let all = self.model.expected[range].iter();
        let mut expected = all.filter(|stamp| !self.is_moving(stamp.record));
        let (keys, versions) = (&self.model.spec.keys, &self.model.versions);
        let mut least = keys.rank(step.stamp.record);
        for entry in entries {
            let record = self.record(entry, key)?;
            let rank = keys.rank(record);
            if rank < least {
                return Err("gave keys out of order");
            }
            least = rank + 1;
            if self.is_moving(record) {
                continue;
            }
            let version = versions[record as usize];
            match expected.next() {
                Some(stamp) if stamp.record == record => self.value(*stamp, entry.word)?,
                // Others have removed records, so the scan reaches further.
                None if self.races.is_some() && version > 0 => {
                    self.value(Stamp { record, version }, entry.word)?;
                }
                _ => return Err("skipped a key, or gave one that was removed"),
            }
        }
        match entries.len() < step.amount as usize && expected.next().is_some() {
            true => Err("ended early"),
            false => Ok(()),
        }
    }

    /// Reads the whole map, in which nothing may be under way.
    pub fn map(&self, map: &dyn Subject) -> Outcome {
        const PAGE: u32 = 4096;
        let fail = |fault| wrong(&format!("after reopening, a scan of the map {fault}"));
        let (mut page, mut key, mut last) = (Vec::new(), Vec::new(), Vec::new());
        let mut count = 0;
        loop {
            page.clear();
            map.scan((count > 0).then_some(&last), PAGE, &mut page)?;
            for entry in page.iter().skip(usize::from(count > 0)) {
                let record = self.record(entry, &mut key).map_err(fail)?;
                let version = self.model.versions[record as usize];
                if key <= last || version == 0 {
                    return Err(fail("gave a key that was removed or is out of order"));
                }
                let stamp = Stamp { record, version };
                self.value(stamp, entry.word).map_err(fail)?;
                std::mem::swap(&mut key, &mut last);
                count += 1;
            }
            if page.len() < PAGE as usize {
                break;
            }
        }
        match self.model.live.len() {
            live if live == count => Ok(()),
            live => Err(fail(&format!("gave {count} of its {live} entries"))),
        }
    }
}
