//! The settings of a map job, parsed and checked.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use remanent::Engine;

use super::Operation;
use super::keys::{InsertOrder, KeyForm, Keys};
use super::requests::{Distribution, Lengths};
use super::trace::Trace;
use super::values::ValueLayout;
use crate::bench::job::{JobSettings, parse};
use crate::failure::Outcome;
use crate::input::Input;

/// Records are numbered with 32 bits.
pub const RECORDS: RangeInclusive<u64> = 0..=4_000_000_000;

#[derive(Clone)]
pub struct MapSpec {
    pub engine: Engine,
    pub seed: u64,
    pub records: u64,
    pub is_bulk: bool,
    /// Whether the pool is closed and opened again after the load.
    pub reopens: bool,
    /// The share of the process's kernel mappings that a `vlab` map's view may take.
    pub view_budget: f64,
    pub ramp: Limit,
    pub run: Limit,
    pub threads: usize,
    pub keys: Keys,
    pub values: ValueLayout,
    /// The weights add up to 1, and none is 0.
    pub mix: Vec<(Operation, f64)>,
    pub distribution: Distribution,
    /// Whether uniform and ascending requests leave out the records inserted since the load.
    pub requests_only_loaded: bool,
    pub scan_lengths: Lengths,
    trace_path: Option<PathBuf>,
    pub trace: Option<Arc<Trace>>,
}

impl MapSpec {
    pub fn new(settings: &JobSettings) -> Outcome<Self> {
        let trace_path = settings.optional("trace", |path| match Input::open(path.as_ref()) {
            Ok(input) if input.len().is_some() => Ok(PathBuf::from(path)),
            Ok(_) => Err("expected a regular file".to_owned()),
            Err(failure) => Err(failure.to_string()),
        })?;
        let has_trace = trace_path.is_some();
        let records = settings.get("records", |text| parse::count(text, RECORDS))?;
        let records = if has_trace { 0 } else { records };
        let time = |key| settings.optional(key, parse::duration);
        let runtime = time("runtime")?.filter(|time| !time.is_zero());
        let operations = match settings.optional("operations", parse::any_count)? {
            Some(operations) => operations,
            None if runtime.is_some() || has_trace => u64::MAX,
            None => records,
        };
        let expected = if records > 0 { records } else { operations };
        let seed = settings.get("seed", parse::any_count)?;
        let spec = Self {
            engine: engine(settings)?,
            seed,
            records,
            is_bulk: settings.get("load", |text| {
                parse::choice(text, &[("insert", false), ("bulk", true)])
            })?,
            reopens: settings.get("reopen", |text| {
                parse::choice(text, &[("no", false), ("yes", true)])
            })?,
            view_budget: settings.get("view_budget", view_budget)?,
            ramp: Limit {
                operations: u64::MAX,
                time: Some(time("ramp_time")?.unwrap_or(Duration::ZERO)),
            },
            run: Limit {
                operations,
                time: runtime,
            },
            threads: settings.get("numjobs", |text| parse::count(text, 1..=1024))? as usize,
            keys: Keys::new(
                settings.get("key_size", KeyForm::parse)?,
                settings.get("insert_order", |text| {
                    parse::choice(text, &InsertOrder::ALL)
                })?,
                seed,
                expected,
            ),
            values: settings.get("value_size", ValueLayout::parse)?,
            mix: settings.get("mix", mix)?,
            distribution: settings.get("distribution", Distribution::parse)?,
            requests_only_loaded: settings.is_ycsb,
            scan_lengths: settings.get("scan_length", Lengths::parse)?,
            trace_path,
            trace: None,
        };
        let has = |operation| spec.share(operation) > 0.0;
        let refusal = if operations == 0 && records == 0 {
            Some((
                "records",
                "with no records and no operations there is nothing to do",
            ))
        } else if has_trace {
            [Operation::Insert, Operation::Remove, Operation::Scan]
                .into_iter()
                .any(has)
                .then_some(("mix", "with a trace, mix takes read, update and rmw"))
        } else {
            (records == 0 && !has(Operation::Insert))
                .then_some(("records", "with no records, mix must have insert"))
        };
        refusal.map_or(Ok(spec), |(key, cause)| Err(settings.failure(key, cause)))
    }

    /// One kind of operation on uniformly chosen word-sized records.
    pub fn only(operation: Operation, engine: Engine, records: u64, seed: u64) -> Self {
        Self {
            engine,
            seed,
            records,
            is_bulk: false,
            reopens: false,
            view_budget: 0.25,
            ramp: Limit::operations(0),
            run: Limit::operations(0),
            threads: 1,
            keys: Keys::new(KeyForm::Bytes(8), InsertOrder::Hashed, seed, records),
            values: ValueLayout::WORD,
            mix: vec![(operation, 1.0)],
            distribution: Distribution::Uniform,
            requests_only_loaded: false,
            scan_lengths: Lengths::exactly(100),
            trace_path: None,
            trace: None,
        }
    }

    pub fn share(&self, operation: Operation) -> f64 {
        let found = self.mix.iter().find(|(it, _)| *it == operation);
        found.map_or(0.0, |(_, share)| *share)
    }

    /// Reads the trace, if there is one. It is held only while its job runs.
    pub fn with_trace(&self) -> Outcome<Self> {
        let mut spec = self.clone();
        if let Some(path) = &self.trace_path {
            let trace = Arc::new(Trace::read(path)?);
            if spec.run.time.is_none() && spec.run.operations == u64::MAX {
                spec.run.operations = trace.requests.len() as u64;
            }
            spec.keys.form = KeyForm::Trace(trace.clone());
            spec.trace = Some(trace);
        }
        Ok(spec)
    }
}

fn engine(settings: &JobSettings) -> Outcome<Engine> {
    let name = settings.get("engine", |text| Ok(text.to_owned()))?;
    let tuned = |options: &str| parse::from_str(&format!("{name},{options}"));
    let plain = settings.get("engine", parse::from_str)?;
    Ok(settings.optional("engine_options", tuned)?.unwrap_or(plain))
}

fn view_budget(text: &str) -> parse::Parsed<f64> {
    match (text, parse::share(text)) {
        ("0" | "0%", _) => Ok(0.0),
        // A process that has no mappings left cannot allocate memory.
        (_, Ok(share)) if share <= 0.99 => Ok(share),
        _ => Err("expected a share from 0 to 99%".to_owned()),
    }
}

fn mix(text: &str) -> parse::Parsed<Vec<(Operation, f64)>> {
    let weight = |text: &str| parse::weight(text.strip_suffix('%').unwrap_or(text));
    let mut mix = parse::amounts(text, &Operation::ALL, weight)?;
    mix.retain(|(_, weight)| *weight > 0.0);
    let total: f64 = mix.iter().map(|(_, weight)| weight).sum();
    mix.iter_mut().for_each(|(_, weight)| *weight /= total);
    match mix.is_empty() {
        true => Err("every weight is 0".to_owned()),
        false => Ok(mix),
    }
}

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
