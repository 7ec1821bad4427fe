//! Jobs on an adaptive index: create it, then run batches of changes and range queries.

mod column;
mod pattern;

use std::ops::Range;
use std::time::{Duration, Instant};

use remanent::Pool;
use remanent::adaptive::{Adaptive, AdaptiveIter, AdaptiveOptions, Invalidation, Merging};

use super::clock::{Stopwatch, Timing};
use super::digest::{Digest, wrong};
use super::job::{JobSettings, parse};
use super::results::{Convergence, Measured};
use super::target::{Benchmark, PassPool, Target};
use crate::failure::Outcome;
use crate::sizes;
use column::{KeyColumn, word};
use pattern::Pattern;

const NAME: &str = "bench";
/// Entries are made this many at a time, while the clock stands.
const ROUND: u64 = 4096;
/// An index has failed to converge once the queries have covered its keys this many times over.
const MAX_COVERINGS: u64 = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Insert,
    Remove,
    Query,
}

pub struct AdaptiveSpec {
    options: AdaptiveOptions,
    records: u64,
    seed: u64,
    pattern: Pattern,
    /// The keys in a query's range.
    width: u64,
    batch: Vec<(Action, u64)>,
    /// Without a number, they go on until the merge is complete.
    batches: Option<u64>,
}

impl AdaptiveSpec {
    pub fn new(settings: &JobSettings) -> Outcome<Self> {
        let records = settings.get("records", |text| parse::count(text, 1..=4_000_000_000))?;
        let share = settings.get("selectivity", parse::share)?;
        let actions = [
            ("insert", Action::Insert),
            ("remove", Action::Remove),
            ("query", Action::Query),
        ];
        let amount = |text: &str| parse::count(text, 1..=u64::MAX);
        let spec = Self {
            options: options(settings)?,
            records,
            seed: settings.get("seed", parse::any_count)?,
            pattern: settings.get("pattern", |text| parse::choice(text, &Pattern::ALL))?,
            width: ((records as f64 * share).round() as u64).clamp(1, records),
            batch: settings.get("batch", |text| parse::amounts(text, &actions, amount))?,
            batches: settings.optional("batches", amount)?,
        };
        if spec.batches.is_none() && spec.batch.iter().all(|it| it.0 != Action::Query) {
            let cause = "without a query the merge never ends; set batches";
            return Err(settings.failure("batch", cause));
        }
        Ok(spec)
    }

    fn create(&self, pool: &Pool, column: &KeyColumn) -> Outcome<(u64, Timing)> {
        let (start, mut making) = (Instant::now(), Duration::ZERO);
        let entries = (0..self.records).step_by(ROUND as usize).flat_map(|first| {
            let (start, rows) = (Instant::now(), first..self.records.min(first + ROUND));
            let entries = Vec::from_iter(rows.map(|row| column.entry(row)));
            making += start.elapsed();
            entries
        });
        pool.create_adaptive::<u64, _>(NAME, self.options.clone(), entries)?;
        Ok((self.records, Timing::of(start.elapsed() - making)))
    }

    fn run(
        &self,
        index: &Adaptive<u64>,
        column: &mut KeyColumn,
        curve: &mut Convergence,
    ) -> Outcome<(u64, Timing)> {
        let mut ranges = self.pattern.ranges(self.records, self.width, self.seed);
        let (mut watch, mut operations) = (Stopwatch::default(), 0);
        for _ in 0..self.batches.unwrap_or(u64::MAX) {
            for &(action, count) in &self.batch {
                if action != Action::Query {
                    operations += change(index, column, action, count, &mut watch)?;
                    continue;
                }
                for keys in ranges.by_ref().take(count as usize) {
                    let before = watch.timing.elapsed;
                    let found =
                        watch.each("query", &[()], |()| digest(index.range(keys.clone())))?;
                    verify(found[0], column, keys)?;
                    curve.push(index.progress().share(), watch.timing.elapsed - before);
                    operations += 1;
                }
            }
            if self.batches.is_some() {
                continue;
            } else if index.progress().partitions == 0 {
                break;
            } else if curve.queries > MAX_COVERINGS * self.records.div_ceil(self.width) {
                return Err(wrong("every key has been queried, and partitions are left"));
            }
        }
        Ok((operations, watch.timing))
    }

    fn pass(&self, bed: &PassPool) -> Outcome<Measured> {
        let (pool, mut column) = (bed.open()?, KeyColumn::new(self.records, self.seed));
        let mut create = bed.phase("create", &pool, || self.create(&pool, &column))?;
        let (index, mut curve) = (pool.open_adaptive(NAME)?, Convergence::default());
        create.figures = vec![("partitions", index.progress().partitions as f64)];
        let mut run = bed.phase("run", &pool, || self.run(&index, &mut column, &mut curve))?;
        run.figures = vec![
            ("queries", curve.queries as f64),
            ("merged", index.progress().share()),
            ("partitions", index.progress().partitions as f64),
        ];
        run.convergence = curve;
        drop((index, pool));
        let (pool, index, reopen) = bed.reopen(|pool| Ok(pool.open_adaptive::<u64>(NAME)?))?;
        verify(digest(index.peek(..))?, &column, 0..self.records)?;
        Ok(Measured {
            pool: pool.info(),
            phases: vec![create, run],
            reopen,
        })
    }
}

impl Benchmark for AdaptiveSpec {
    fn measure(&self, target: &Target) -> Outcome<Measured> {
        target.passes(|bed| self.pass(bed))
    }
}

fn options(settings: &JobSettings) -> Outcome<AdaptiveOptions> {
    let methods = [
        ("pam", AdaptiveOptions::pam()),
        ("eam", AdaptiveOptions::eam()),
        ("am", AdaptiveOptions::am()),
    ];
    let ways = [
        ("journal", Invalidation::Journal),
        ("bitmap", Invalidation::Bitmap),
        ("flag", Invalidation::Flag),
        ("delete", Invalidation::Delete),
    ];
    let units = [("pages", Merging::Pages), ("entries", Merging::Entries)];
    let mut options = settings.get("method", |text| parse::choice(text, &methods))?;
    options = options.merging(settings.get("merging", |text| parse::choice(text, &units))?);
    if let Some(engine) = settings.optional("engine", parse::from_str)? {
        options = options.engine(engine);
    }
    if let Some(way) = settings.optional("invalidation", |text| parse::choice(text, &ways))? {
        options = options.invalidation(way);
    }
    let buffer = settings.get("buffer", |text| match sizes::bytes(text)? {
        bytes if (1 << 10..=256 << 20).contains(&bytes) => Ok(bytes as usize),
        _ => Err("expected 1K to 256M".to_owned()),
    })?;
    Ok(options.buffer_bytes(buffer))
}

/// Inserts or removes up to `count` entries, and says how many.
fn change(
    index: &Adaptive<u64>,
    column: &mut KeyColumn,
    action: Action,
    count: u64,
    watch: &mut Stopwatch,
) -> Outcome<u64> {
    let mut done = 0;
    loop {
        let round = 0..ROUND.min(count - done);
        let found = if action == Action::Insert {
            let entries = Vec::from_iter(round.map(|_| column.insert()));
            watch.each("insert", &entries, |(key, row)| {
                index.insert(key, *row).map(|()| true)
            })?
        } else {
            let entries = Vec::from_iter(round.map_while(|_| column.remove()));
            watch.each("remove", &entries, |(key, row)| index.remove(key, *row))?
        };
        if found.contains(&false) {
            return Err(wrong("a remove did not find its entry"));
        } else if found.is_empty() {
            return Ok(done);
        }
        done += found.len() as u64;
    }
}

/// `None` if the entries are out of order.
fn digest(entries: AdaptiveIter<u64>) -> remanent::Result<Option<Digest>> {
    let (mut digest, mut last, mut is_ordered) = (Digest::default(), (0, 0), true);
    for entry in entries {
        let entry = entry?;
        is_ordered &= last <= entry;
        digest.add(word(entry));
        last = entry;
    }
    Ok(is_ordered.then_some(digest))
}

fn verify(found: Option<Digest>, column: &KeyColumn, keys: Range<u64>) -> Outcome {
    let query = || format!("the query for keys {keys:?}");
    let found = found.ok_or_else(|| wrong(&format!("{} gave them out of order", query())))?;
    found.verify(column.answer(keys.clone()), query)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::job;

    #[test]
    fn an_index_with_a_wrong_entry_fails_the_run() {
        let spec =
            AdaptiveSpec::new(&job::from_text("[j]\nkind=adaptive\nrecords=200").unwrap()[0])
                .unwrap();
        let directory = tempfile::tempdir().unwrap();
        let pool = Pool::create(directory.path().join("p")).unwrap();
        let mut column = KeyColumn::new(spec.records, spec.seed);
        spec.create(&pool, &column).unwrap();
        let (index, (key, row)) = (pool.open_adaptive(NAME).unwrap(), column.entry(9));
        let mut fails_with = |cause| {
            let run = spec.run(&index, &mut column, &mut Convergence::default());
            let failure = run.map(drop).unwrap_err().to_string();
            assert!(
                failure.starts_with("wrong answer") && failure.contains(cause),
                "{failure}"
            );
        };
        index.remove(&key, row).unwrap();
        fails_with("rows, not");
        index.insert(&key, row + 1).unwrap();
        fails_with("gave other rows");
    }
}
