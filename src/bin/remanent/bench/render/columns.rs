//! The figures that people are shown, in the terminal and on the page.

use remanent::meter::Meter;

use crate::bench::results::{PhaseResult, RunResult};
use crate::output::grouped;

/// A heading, and how to get a phase's figure from its meter.
pub type MeterColumn = (&'static str, fn(&Meter) -> u64);

pub const WRITES: [MeterColumn; 4] = [
    ("lines/op", |meter| meter.lines_flushed),
    ("fences/op", |meter| meter.fences),
    ("bytes/op", |meter| meter.bytes_changed),
    ("bits/op", |meter| meter.bits_flipped),
];

/// Three significant digits, two below 1, or a whole number.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if size >= 1000.0 && value > 0.0 => grouped(value.round() as u64),
        size if size >= 100.0 || value.fract() == 0.0 => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        0.1.. => format!("{value:.2}"),
        size => format!("{value:.*}", (1.0 - size.log10().floor()) as usize),
    }
}

pub fn nanoseconds(ns: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "us")];
    let unit = units.into_iter().find(|(size, _)| ns >= *size);
    let (size, name) = unit.unwrap_or((1.0, "ns"));
    format!("{} {name}", number(ns / size))
}

pub fn label(run: &RunResult) -> String {
    match run.settings.label() {
        label if label.is_empty() => run.settings.subject(),
        label => label,
    }
}

/// The medium and flush instruction of each of `runs`, without repeats.
pub fn media(runs: &[RunResult]) -> Vec<String> {
    let mut media = Vec::new();
    for run in runs {
        let pool = &run.measured.pool;
        let medium = format!(
            "medium {} in {}, flush {}, survives {}",
            pool.medium, run.place, pool.flush, pool.durability
        );
        if !media.contains(&medium) {
            media.push(medium);
        }
    }
    media
}

/// A row of headings and a row for each run. The first column names the phase and the runs.
pub fn grid(rows: &[(&RunResult, &PhaseResult)]) -> Vec<Vec<String>> {
    let cells: Vec<_> = rows.iter().map(|(run, phase)| cells(run, phase)).collect();
    let mut headings: Vec<&str> = Vec::new();
    for (heading, _) in cells.iter().flatten() {
        if !headings.contains(heading) {
            headings.push(heading);
        }
    }
    let phase = rows.first().map_or("", |(_, phase)| phase.name);
    let top = headings.iter().map(|heading| heading.replace('_', " "));
    let mut grid = vec![Vec::from_iter([phase.to_owned()].into_iter().chain(top))];
    for ((run, _), cells) in rows.iter().zip(&cells) {
        let row = headings.iter().map(|heading| {
            let cell = cells.iter().find(|(name, _)| name == heading);
            cell.map_or_else(|| "-".to_owned(), |(_, text)| text.clone())
        });
        grid.push([label(run)].into_iter().chain(row).collect());
    }
    grid
}

fn cells(run: &RunResult, phase: &PhaseResult) -> Vec<(&'static str, String)> {
    let mut cells = Vec::new();
    let elapsed = phase
        .timing
        .as_ref()
        .map(|timing| timing.elapsed.as_nanos() as f64);
    cells.extend(elapsed.map(|ns| ("time", nanoseconds(ns))));
    cells.extend(phase.per_second().map(|rate| ("ops/s", number(rate))));
    if let Some(all) = phase.timing.as_ref().and_then(|timing| timing.all()) {
        for (name, percentile) in [("p50", 50.0), ("p99", 99.0), ("p99.99", 99.99)] {
            cells.push((name, nanoseconds(all.ns(percentile) as f64)));
        }
    }
    if let Some(writes) = phase.writes.as_ref().filter(|it| it.wear.total_writes > 0) {
        for (name, count) in WRITES {
            cells.extend(phase.per_operation(count).map(|each| (name, number(each))));
        }
        cells.push(("max wear", grouped(writes.wear.max_writes)));
    } else {
        cells.extend(phase.writes.as_ref().map(|_| (WRITES[0].0, "0".to_owned())));
    }
    let space = phase.space;
    let each = space.used_bytes as f64 / space.entries as f64;
    cells.extend((space.entries > 0).then(|| ("B/entry", number(each))));
    let figures = phase.figures.iter();
    cells.extend(figures.map(|(name, figure)| (*name, number(*figure))));
    let is_last = run.measured.phases.last().map(|last| last.name) == Some(phase.name);
    if let Some(reopen) = run.measured.reopen.filter(|_| is_last) {
        cells.push(("reopen", nanoseconds(reopen.as_nanos() as f64)));
    }
    cells
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_figure_keeps_its_digits() {
        let figures = [0.0, 6e-6, 0.0347, 0.27, 1.056, 18.94, 222.4, 4218.0];
        let texts = [
            "0",
            "0.0000060",
            "0.035",
            "0.27",
            "1.06",
            "18.9",
            "222",
            "4,218",
        ];
        assert_eq!(figures.map(number), texts);
    }
}
