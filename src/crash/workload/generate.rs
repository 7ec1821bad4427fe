//! Seeded steps. They come in runs, since only runs fill a node or empty one.

use fastrand::Rng;

use super::{State, Step, TABLES, Table, Val};

/// Loaded keys are this far apart, so that there is room between them.
const GAP: u32 = 64;

struct Generator<'a> {
    rng: &'a mut Rng,
    state: State,
    steps: Vec<Step>,
    /// How many entries a loaded node holds.
    node: u32,
}

pub(in crate::crash) fn steps(count: usize, node: u32, rng: &mut Rng) -> Vec<Step> {
    let mut generator = Generator {
        rng,
        state: State::default(),
        steps: Vec::new(),
        node,
    };
    while generator.steps.len() < count {
        let table = TABLES[generator.rng.usize(..TABLES.len())];
        generator.prepare(table);
        generator.run(table);
    }
    generator.steps.truncate(count);
    generator.steps
}

/// Writes around the key that a crash interrupted, where any damage would be.
pub(super) fn sequel(
    state: &State,
    interrupted: Option<&Step>,
    count: usize,
    rng: &mut Rng,
) -> Vec<Step> {
    let (table, centre) = match interrupted {
        Some(
            &(Step::Write(table, key, _)
            | Step::Claim(table, key, _)
            | Step::RemoveRange(table, key, _)),
        ) => (table, key),
        Some(Step::Batch(writes)) if !writes.is_empty() => (writes[0].0, writes[0].1),
        _ => (TABLES[rng.usize(..TABLES.len())], 0),
    };
    let mut generator = Generator {
        rng,
        state: state.clone(),
        steps: Vec::new(),
        node: 0,
    };
    if state.table(table).is_none() {
        generator.push(Step::Create(table));
    }
    let mut near = generator.keys(table);
    near.sort_by_key(|key| key.abs_diff(centre));
    near.truncate(48);
    let inserts_only = generator.rng.bool();
    for _ in 0..count {
        let key = generator.rng.choice(&near).copied().unwrap_or(centre);
        let (key, value) = match generator.rng.u8(..4) {
            0 if !inserts_only => (key, None),
            1 | 2 if !inserts_only => (key, Some(generator.value())),
            _ => (key + generator.rng.u32(1..GAP), Some(generator.value())),
        };
        generator.push(Step::Write(table, key, value));
    }
    generator.steps
}

impl Generator<'_> {
    fn push(&mut self, step: Step) {
        self.state.advance(&step);
        self.steps.push(step);
    }

    fn keys(&self, table: Table) -> Vec<u32> {
        self.state
            .table(table)
            .map(|entries| entries.keys().copied().collect())
            .unwrap_or_default()
    }

    fn value(&mut self) -> Val {
        Val(
            if self.rng.u8(..32) == 0 {
                self.rng.u32(..3000)
            } else {
                self.rng.u32(..70)
            },
            self.rng.u8(..),
        )
    }

    fn prepare(&mut self, table: Table) {
        if self.state.table(table).is_none() {
            let step = if self.rng.u8(..4) == 0 {
                Step::Restore
            } else {
                Step::Create(table)
            };
            self.push(step);
        }
        if self.keys(table).is_empty() && self.rng.u8(..4) != 0 {
            // Enough of the smallest nodes to fill two levels above them.
            let most = match self.node {
                ..8 => 60,
                8..=100 => 3,
                _ => 2,
            };
            let whole_nodes = self.node * self.rng.u32(1..=most);
            if self.rng.bool() {
                let count = (whole_nodes + self.rng.u32(..16)).saturating_sub(6);
                return self.push(Step::Load(table, count, GAP));
            }
            // These split the last node and take the keys back, so that a node can be unlinked
            // while the one before it still holds what the split left behind.
            self.push(Step::Load(table, whole_nodes, GAP));
            let keys = (whole_nodes..whole_nodes + 5).map(|index| index * GAP);
            keys.clone()
                .for_each(|key| self.push(Step::Write(table, key, Some(Val(3, 7)))));
            keys.rev()
                .for_each(|key| self.push(Step::Write(table, key, None)));
        }
    }

    fn run(&mut self, table: Table) {
        let keys = self.keys(table);
        let (some_key, last_key) = (
            self.rng.choice(&keys).copied().unwrap_or(0),
            keys.last().copied().unwrap_or(0),
        );
        match self.rng.u8(..23) {
            0..=2 => (0..self.rng.u32(4..12)).for_each(|_| {
                let (key, value) = (some_key + self.rng.u32(..8 * GAP), self.value());
                self.push(Step::Write(table, key, Some(value)));
            }),
            // Ascending keys open a new last node, and taking them back empties it.
            3..=5 => {
                let count = self.rng.u32(3..12);
                for index in 1..=count {
                    let value = self.value();
                    self.push(Step::Write(table, last_key + index * GAP, Some(value)));
                }
                let removes = if self.rng.bool() {
                    count as usize + 8
                } else {
                    0
                };
                self.keys(table)
                    .into_iter()
                    .rev()
                    .take(removes)
                    .for_each(|key| self.push(Step::Write(table, key, None)));
            }
            // Empties a key range in the middle: most of it at once, the rest key by key.
            6 | 7 => {
                let mut doomed: Vec<_> = keys
                    .into_iter()
                    .filter(|&key| key >= some_key)
                    .take(2 * self.node as usize + 2)
                    .collect();
                self.rng.shuffle(&mut doomed);
                let singly = doomed.split_off(doomed.len().saturating_sub(6));
                self.push(Step::Batch(
                    doomed.into_iter().map(|key| (table, key, None)).collect(),
                ));
                singly
                    .into_iter()
                    .for_each(|key| self.push(Step::Write(table, key, None)));
            }
            8 | 9 => (0..self.rng.u32(2..8)).for_each(|_| {
                let (key, value) = (self.rng.choice(&keys).copied().unwrap_or(0), self.value());
                let step = if self.rng.u8(..4) == 0 {
                    Step::Claim(table, key + 1, value)
                } else {
                    Step::Write(table, key, Some(value))
                };
                self.push(step);
            }),
            10 | 11 => {
                let writes = (0..self.rng.u32(1..16)).map(|_| {
                    let (table, key) = (
                        TABLES[self.rng.usize(..TABLES.len())],
                        some_key + self.rng.u32(..8) * GAP / 4,
                    );
                    (
                        table,
                        key,
                        Some(self.value()).filter(|_| self.rng.u8(..4) != 0),
                    )
                });
                let writes = writes.collect();
                self.push(Step::Batch(writes));
            }
            // A long value grows the pool: first for a swap that fails, then for a write.
            12 | 16 | 17 if table != Table::Words => {
                let value = Val(self.rng.u32(30_000..140_000), 3);
                self.push(Step::Claim(table, some_key, value));
                self.push(Step::Write(table, some_key, Some(value)));
                self.push(Step::Write(table, some_key, None));
            }
            18 | 19 => {
                let span = GAP * [2, self.node, 3 * self.node][self.rng.usize(..3)];
                let start = if self.rng.bool() {
                    some_key / 4
                } else {
                    some_key
                };
                let end = start + self.rng.u32(1..=span.max(1));
                self.push(Step::RemoveRange(table, start, end));
                self.push(Step::PopFirst(table));
            }
            // Leaves two or three nodes sparse enough to merge.
            20 => {
                let mut doomed = Vec::from_iter(keys.into_iter().take(3 * self.node as usize));
                self.rng.shuffle(&mut doomed);
                doomed.truncate(doomed.len() * 4 / 5);
                let singly = doomed.split_off(doomed.len().saturating_sub(4));
                self.push(Step::Batch(
                    doomed.into_iter().map(|key| (table, key, None)).collect(),
                ));
                singly
                    .into_iter()
                    .for_each(|key| self.push(Step::Write(table, key, None)));
            }
            // A large batch: a run behind the last key or in a gap, and a few other writes.
            21 | 22 => {
                let (first, step) = if self.rng.bool() {
                    (last_key, GAP)
                } else {
                    (some_key, 1)
                };
                let run = (1..self.rng.u32(50..150)).map(|index| first + index * step);
                let others = self.rng.choose_multiple(keys, 6);
                let writes = run.chain(others).map(|key| {
                    let is_insert = key > first || self.rng.bool();
                    (table, key, is_insert.then(|| self.value()))
                });
                let writes = writes.collect();
                self.push(Step::Batch(writes));
            }
            13 => {
                let step = if self.rng.bool() {
                    Step::Clear(table)
                } else {
                    Step::Drop(table)
                };
                self.push(step);
            }
            12 | 14 => self.push(Step::Sync),
            _ => {
                self.push(Step::Reopen);
                self.push(Step::Write(table, some_key, None));
            }
        }
    }
}
