//! The results as JSON. Fields may be added, but none is ever renamed or removed.

use serde_json::{Map, Value, json};

use crate::bench::Machine;
use crate::bench::clock::{Latencies, PERCENTILES, Timing};
use crate::bench::results::{ConvergencePoint, PhaseResult, RunResult, Writes};
use crate::pools;

pub fn results(machine: &Machine, runs: &[RunResult]) -> Value {
    json!({
        "version": Machine::VERSION,
        "build": Machine::BUILD,
        "cpu": machine.cpu,
        "cores": machine.cores,
        "clock_ns": machine.clock_ns,
        "runs": runs.iter().map(run).collect::<Vec<_>>(),
    })
}

fn object<'a, T: Into<Value>>(fields: impl IntoIterator<Item = (&'a str, T)>) -> Value {
    let field = |(name, value): (&str, T)| (name.to_owned(), value.into());
    fields.into_iter().map(field).collect::<Map<_, _>>().into()
}

pub(super) fn run(run: &RunResult) -> Value {
    let (settings, measured) = (&run.settings, &run.measured);
    json!({
        "job": settings.job,
        "kind": settings.kind.name(),
        "settings": object(settings.all()),
        "swept": settings.swept(),
        "place": run.place,
        "medium": measured.pool.medium.to_string(),
        "flush": measured.pool.flush,
        "durability": pools::durability(&measured.pool),
        "reopen_seconds": measured.reopen.map(|time| time.as_secs_f64()),
        "phases": measured.phases.iter().map(phase).collect::<Vec<_>>(),
    })
}

fn phase(phase: &PhaseResult) -> Value {
    let (timing, writes, space) = (phase.timing.as_ref(), phase.writes.as_ref(), phase.space);
    let by_operation = |timing: &Timing| {
        let operations = timing.latencies.iter();
        object(operations.map(|(name, it)| (*name, latencies(it))))
    };
    let point = |point: &ConvergencePoint| {
        let seconds = timing.map(|_| point.took.as_secs_f64());
        json!({ "query": point.query, "merged": point.merged, "seconds": seconds })
    };
    json!({
        "name": phase.name,
        "operations": phase.operations,
        "seconds": timing.map(|timing| timing.elapsed.as_secs_f64()),
        "operations_per_second": phase.per_second(),
        "latency_ns": timing.map(by_operation),
        "meter": writes.map(meter),
        "wear": writes.map(wear),
        "space": {
            "used_bytes": space.used_bytes,
            "dram_bytes": space.dram_bytes,
            "entries": space.entries,
            "nodes": space.nodes,
            "capacity": space.capacity,
        },
        "note": phase.note,
        "convergence": phase.convergence.points.iter().map(point).collect::<Vec<_>>(),
        "figures": object(phase.figures.iter().copied()),
    })
}

fn latencies(latencies: &Latencies) -> Value {
    let percentiles = PERCENTILES.map(|(name, percentile)| (name, latencies.ns(percentile)));
    object(
        percentiles
            .into_iter()
            .chain([("samples", latencies.samples)]),
    )
}

fn meter(writes: &Writes) -> Value {
    let meter = &writes.meter;
    macro_rules! fields {
        ($($field:ident)*) => { object([$((stringify!($field), meter.$field)),*]) };
    }
    let mut fields = fields!(
        lines_flushed fences bytes_changed bits_flipped syncs lines_read blocks_written
        log_lines_flushed log_bytes_changed log_bits_flipped inner_lines_flushed
        splits entries_moved parent_updates bucket_searches bucket_comparisons
        words_written log_words_written cache_misses write_backs log_write_backs
    );
    fields["energy_nj"] = json!(writes.technology.map(|it| it.energy_nj(meter)));
    fields
}

fn wear(writes: &Writes) -> Value {
    let wear = &writes.wear;
    json!({
        "lines_written": wear.lines_written,
        "max_writes": wear.max_writes,
        "max_node_writes": wear.max_node_writes,
        "histogram": wear.histogram,
        "regions": wear.regions,
        "region_bytes": wear.region_bytes,
        "lifetime_runs": writes.technology.map(|it| it.lifetime_runs(wear)),
    })
}
