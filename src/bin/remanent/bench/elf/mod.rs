//! Jobs on an Elf: build it, reopen it, fill a cache, and run each shape of query.

mod table;

use std::ops::Range;

use remanent::Pool;
use remanent::elf::{Cache, Elf};
use remanent::table::{Cell, Column, ColumnType, Comparison, Condition};

use super::clock::{Stopwatch, Timing};
use super::digest::Digest;
use super::job::{JobSettings, parse};
use super::results::{Measured, PhaseResult};
use super::target::{Benchmark, PassPool, Target};
use crate::failure::Outcome;
use table::{Bounds, QueryShape, RandomTable};

const NAME: &str = "bench";
/// Rows and queries are made this many at a time, while the clock stands.
const ROUND: u64 = 256;
/// One query for this many measured ones runs before them, to warm the caches.
const WARM_UP: u64 = 10;

pub struct ElfSpec {
    table: RandomTable,
    columns: Vec<Column>,
    cache: Cache,
    queries: Vec<(QueryShape, u64)>,
}

impl ElfSpec {
    pub fn new(settings: &JobSettings) -> Outcome<Self> {
        let count = |key, range| settings.get(key, |text| parse::count(text, range));
        let rows = count("records", 1..=4_000_000_000)?;
        let share = settings.get("query_rows", parse::share)?;
        let table = RandomTable {
            rows,
            query_rows: ((rows as f64 * share).round() as u64).clamp(1, rows),
            columns: count("columns", 1..=256)? as usize,
            cardinality: count("cardinality", 1..=100_000)? as u32,
            seed: settings.get("seed", parse::any_count)?,
        };
        let column = |number| Column::new(format!("c{number}"), ColumnType::Integer);
        let amount = |text: &str| parse::count(text, 1..=100_000_000);
        let queries =
            settings.optional("queries", |it| parse::amounts(it, &QueryShape::ALL, amount))?;
        Ok(Self {
            columns: (0..table.columns).map(column).collect(),
            table,
            cache: settings.get("cache", parse::from_str)?,
            queries: queries.unwrap_or_default(),
        })
    }

    fn build(&self, pool: &Pool) -> Outcome<(u64, Timing)> {
        let (table, mut watch) = (&self.table, Stopwatch::default());
        let (mut builder, mut cells) = (pool.build_elf(NAME, &self.columns)?, Vec::new());
        for rows in rounds(1..table.rows + 1) {
            cells.clear();
            for row in rows {
                let cell = |column| Cell::from(i64::from(table.cell(row, column)));
                cells.extend((0..table.columns).map(cell));
            }
            let mut rows = cells.chunks(table.columns);
            watch.whole(|| rows.try_for_each(|row| builder.push(row).map(drop)))?;
        }
        watch.whole(|| builder.finish())?;
        Ok((table.rows, watch.timing))
    }

    fn conditions(&self, bounds: &Bounds) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for (column, range) in bounds {
            let name = &self.columns[*column].name;
            let condition = |how, value: &u32| Condition::new(name, how, i64::from(*value));
            if range.start() == range.end() {
                conditions.push(condition(Comparison::Equal, range.start()));
            } else {
                conditions.push(condition(Comparison::AtLeast, range.start()));
                conditions.push(condition(Comparison::AtMost, range.end()));
            }
        }
        conditions
    }

    /// Runs the queries with these numbers, and compares what they give with `answers`.
    fn ask(
        &self,
        elf: &Elf,
        shape: QueryShape,
        numbers: Range<u64>,
        answers: &[Digest],
    ) -> Outcome<Timing> {
        let mut watch = Stopwatch::default();
        for numbers in rounds(numbers) {
            let query = |number| self.conditions(&self.table.query(shape, number));
            let queries = Vec::from_iter(numbers.clone().map(query));
            let found = watch.each(shape.name(), &queries, |conditions| {
                let mut digest = Digest::default();
                for row in elf.query(conditions)? {
                    digest.add(row?.get());
                }
                Ok(digest)
            })?;
            for (number, found) in numbers.zip(found) {
                let query = || format!("{} query {number}", shape.name());
                found.verify(answers[number as usize], query)?;
            }
        }
        Ok(watch.timing)
    }

    fn pass(&self, bed: &PassPool, answers: &[Vec<Digest>]) -> Outcome<Measured> {
        let pool = bed.open()?;
        let build = bed.phase("build", &pool, || self.build(&pool))?;
        drop(pool);
        let (pool, mut elf, reopen) = bed.reopen(|pool| Ok(pool.open_elf(NAME, Cache::None)?))?;
        let mut phases = vec![build];
        if self.cache != Cache::None {
            let mut fill = bed.phase("cache", &pool, || {
                let mut watch = Stopwatch::default();
                elf = watch.whole(|| pool.open_elf(NAME, self.cache))?;
                // No operations, since what is copied depends on the policy and not on the rows.
                Ok((0, watch.timing))
            })?;
            fill.figures = vec![("cache_bytes", elf.cache_stats().bytes as f64)];
            phases.push(fill);
        }
        for (&(shape, count), answers) in self.queries.iter().zip(answers) {
            self.ask(&elf, shape, count..answers.len() as u64, answers)?;
            let before = elf.cache_stats();
            let work = || Ok((count, self.ask(&elf, shape, 0..count, answers)?));
            let phase = bed.phase(shape.name(), &pool, work)?;
            let after = elf.cache_stats();
            let (hits, misses) = (after.hits - before.hits, after.misses - before.misses);
            let rows: u64 = answers[..count as usize].iter().map(|it| it.count).sum();
            let figures = vec![
                ("rows", rows as f64),
                ("cache_bytes", after.bytes as f64),
                ("hit_rate", hits as f64 / (hits + misses).max(1) as f64),
            ];
            phases.push(PhaseResult { figures, ..phase });
        }
        Ok(Measured {
            pool: pool.info(),
            phases,
            reopen,
        })
    }
}

fn rounds(all: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let starts = all.clone().step_by(ROUND as usize);
    starts.map(move |start| start..all.end.min(start + ROUND))
}

impl Benchmark for ElfSpec {
    fn measure(&self, target: &Target) -> Outcome<Measured> {
        let answers = |&(shape, count): &_| self.table.answers(shape, count + count / WARM_UP);
        let answers = Vec::from_iter(self.queries.iter().map(answers));
        target.passes(|bed| self.pass(bed, &answers))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::job;

    #[test]
    fn an_index_with_a_row_too_few_fails_the_run() {
        let job = "[j]\nkind=elf\nrecords=100\ncolumns=2\ncardinality=3";
        let spec = ElfSpec::new(&job::from_text(job).unwrap()[0]).unwrap();
        let directory = tempfile::tempdir().unwrap();
        let pool = Pool::create(directory.path().join("p")).unwrap();
        spec.build(&pool).unwrap();
        let elf = pool.open_elf(NAME, Cache::None).unwrap();
        let ask = |shape| spec.ask(&elf, shape, 0..50, &spec.table.answers(shape, 50));
        assert!(QueryShape::ALL.iter().all(|(_, shape)| ask(*shape).is_ok()));
        elf.delete(remanent::elf::RowId::new(7).unwrap()).unwrap();
        for (_, shape) in QueryShape::ALL {
            let failure = ask(shape).map(drop).unwrap_err();
            assert!(failure.to_string().starts_with("wrong answer"));
        }
    }
}
