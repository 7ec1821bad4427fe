//! The report: one page that runs no script and loads nothing.

use super::columns::{self, WRITES};
use super::comparison::{self, Baseline};
use super::json;
use super::plot::{self, Axis, Series, text};
use crate::bench::Machine;
use crate::bench::clock::{PERCENTILES, Timing};
use crate::bench::results::{ConvergencePoint, PhaseResult, RunResult, phase_names, with_phase};

const STYLE: &str = include_str!("report.css");

pub fn page(
    title: &str,
    machine: &Machine,
    runs: &[RunResult],
    baseline: Option<&Baseline>,
) -> String {
    let jobs: Vec<_> = runs
        .chunk_by(|a, b| a.settings.job == b.settings.job)
        .collect();
    let (mut links, mut sections) = (String::new(), String::new());
    for (number, runs) in jobs.iter().enumerate() {
        let name = text(&runs[0].settings.job);
        if jobs.len() > 1 {
            links += &format!("<a href=\"#job-{number}\">{name}</a> ");
        }
        sections += &format!(
            "<section id=\"job-{number}\"><h2>{name}</h2>\n{}</section>\n",
            job(runs, baseline)
        );
    }
    let (title, machine) = (text(title), text(&machine.to_string()));
    let origin = baseline.map(|it| format!("<p>Baseline: {}</p>", text(&it.origin())));
    let origin = origin.unwrap_or_default();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style></head>\n\
         <body><h1>{title}</h1><p>{machine}</p>{origin}<nav>{links}</nav>\n{sections}</body></html>\n"
    )
}

fn job(runs: &[RunResult], baseline: Option<&Baseline>) -> String {
    let settings = &runs[0].settings;
    let fixed = settings
        .all()
        .filter(|(key, _)| !settings.swept().contains(key));
    let fixed = fixed.map(|(key, value)| format!("<code>{key}={}</code> ", text(value)));
    let mut html = format!("<p>{}</p>\n", fixed.collect::<String>());
    for medium in columns::media(runs) {
        html += &format!("<p>{}</p>\n", text(&medium));
    }
    let pairs = Pair::all(runs, baseline);
    if baseline.is_some() && pairs.is_empty() {
        html += "<p>The baseline has no run of this job with these settings.</p>\n";
    }
    for name in phase_names(runs) {
        let rows = with_phase(runs, name);
        let mut grid = columns::grid(&rows);
        grid[0][0].clear();
        let mut figures: String = pairs.iter().map(|pair| pair.figure(name)).collect();
        figures += &plots(&styled(runs, &rows));
        html += &format!(
            "<h3>{name}</h3>\n{}<div class=\"plots\">{figures}</div>\n",
            table(&grid)
        );
    }
    html
}

/// The first row of `grid` has the headings.
fn table(grid: &[Vec<String>]) -> String {
    let mut html = String::new();
    for (number, row) in grid.iter().enumerate() {
        let tag = if number == 0 { "th" } else { "td" };
        let cells = row
            .iter()
            .map(|cell| format!("<{tag}>{}</{tag}>", text(cell)));
        html += &format!("<tr>{}</tr>\n", cells.collect::<String>());
    }
    format!("<div class=\"table\" tabindex=\"0\"><table>{html}</table></div>\n")
}

/// Two runs to show side by side.
struct Pair {
    caption: String,
    names: [String; 2],
    runs: [serde_json::Value; 2],
}

impl Pair {
    /// Each run with its counterpart in the baseline or, without one, the runs of a job that has two.
    fn all(runs: &[RunResult], baseline: Option<&Baseline>) -> Vec<Self> {
        let with_baseline = |run| {
            let now = json::run(run);
            Some(Self {
                caption: format!("Side by side: {}", columns::label(run)),
                names: ["baseline", "now"].map(String::from),
                runs: [baseline?.counterpart(&now)?.clone(), now],
            })
        };
        match (baseline, runs) {
            (Some(_), _) => runs.iter().filter_map(with_baseline).collect(),
            (None, [one, other]) => vec![Self {
                caption: "Side by side".into(),
                names: [one, other].map(columns::label),
                runs: [one, other].map(json::run),
            }],
            (None, _) => Vec::new(),
        }
    }

    fn figure(&self, phase: &str) -> String {
        let figures = comparison::figures(self.runs.each_ref(), phase);
        if figures.is_empty() {
            return String::new();
        }
        let [one, other] = &self.names;
        let mut grid = vec![["", one, other, "ratio"].map(String::from).into()];
        grid.extend(comparison::differences(self.runs.each_ref()));
        grid.extend(figures);
        plot::figure("pair", &self.caption, &table(&grid))
    }
}

/// A run's style is its place in the job, so that it keeps its colour in a phase that others lack.
fn styled<'a>(
    runs: &[RunResult],
    rows: &[(&RunResult, &'a PhaseResult)],
) -> Vec<Series<&'a PhaseResult>> {
    let styled = runs.iter().enumerate().filter_map(|(style, run)| {
        let (_, phase) = rows.iter().find(|(it, _)| std::ptr::eq(*it, run))?;
        Some(Series {
            label: columns::label(run),
            style,
            data: *phase,
        })
    });
    styled.collect()
}

/// What `data` gives for each of the rows that have it.
fn series<'a, T>(
    rows: &[Series<&'a PhaseResult>],
    data: impl Fn(&'a PhaseResult) -> Option<T>,
) -> Vec<Series<T>> {
    let series = rows.iter().filter_map(|row| {
        Some(Series {
            label: row.label.clone(),
            style: row.style,
            data: data(row.data)?,
        })
    });
    series.collect()
}

fn plots(rows: &[Series<&PhaseResult>]) -> String {
    let mut html = latency(rows) + &convergence(rows);
    html += &plot::bars(
        "Operations a second",
        &series(rows, PhaseResult::per_second),
    );
    let captions = ["Lines flushed", "Fences", "Bytes changed", "Bits flipped"];
    for (caption, (_, count)) in captions.into_iter().zip(WRITES) {
        let bars = series(rows, |phase| phase.per_operation(count));
        html += &plot::bars(&format!("{caption} per operation"), &bars);
    }
    let wear = series(rows, |phase| Some(&phase.writes.as_ref()?.wear.regions[..]));
    let caption = "Wear from the start of the pool to its end: \
                   the flushes of the most worn line in each part, and the most of all";
    html + &plot::strips(caption, &wear)
}

fn latency(rows: &[Series<&PhaseResult>]) -> String {
    let curves = series(rows, |phase| {
        let all = phase.timing.as_ref()?.all()?;
        let ns = PERCENTILES.map(|(_, percentile)| (all.ns(percentile).max(1) as f64).log10());
        Some((0..).map(f64::from).zip(ns).collect::<Vec<_>>())
    });
    let names = PERCENTILES.map(|(name, _)| name.to_owned());
    let x = Axis {
        title: "percentile",
        ticks: (0..).map(f64::from).zip(names).collect(),
    };
    plot::curves("Latency by percentile", &x, &times(&curves), &curves) + &percentiles(rows)
}

/// Every percentile of each run, and of each of its operations if it has several.
fn percentiles(rows: &[Series<&PhaseResult>]) -> String {
    let headings = [""].into_iter().chain(PERCENTILES.map(|(name, _)| name));
    let mut grid = vec![headings.map(String::from).collect::<Vec<_>>()];
    for run in series(rows, |phase| Some(&phase.timing.as_ref()?.latencies)) {
        let is_mixed = run.data.keys().filter(|it| **it != Timing::ALL).count() > 1;
        for (&operation, latencies) in run.data {
            let label = match (is_mixed, operation) {
                (true, _) => format!("{}: {operation}", run.label),
                (false, Timing::ALL) => run.label.clone(),
                (false, _) => continue,
            };
            let times = PERCENTILES.map(|(_, at)| columns::nanoseconds(latencies.ns(at) as f64));
            grid.push([label].into_iter().chain(times).collect());
        }
    }
    match grid.len() {
        1 => String::new(),
        _ => plot::figure("", "Latency percentiles", &table(&grid)),
    }
}

fn convergence(rows: &[Series<&PhaseResult>]) -> String {
    let curve = |phase: &PhaseResult, height: fn(&ConvergencePoint) -> f64| {
        let points = phase.convergence.points.iter();
        let points = Vec::from_iter(points.map(|point| (point.query as f64, height(point))));
        (!points.is_empty()).then_some(points)
    };
    let merged = series(rows, |phase| curve(phase, |point| 100.0 * point.merged));
    let took = series(rows, |phase| {
        phase.timing.as_ref()?;
        curve(phase, |point| (point.took.as_nanos().max(1) as f64).log10())
    });
    let queries = rows.iter().map(|row| row.data.convergence.queries);
    let x = Axis::linear("queries", queries.max().unwrap_or(0), "");
    let shares = Axis::linear("merged", 100, "%");
    plot::curves(
        "Share merged, by the number of queries",
        &x,
        &shares,
        &merged,
    ) + &plot::curves(
        "Time of each query, by its number",
        &x,
        &times(&took),
        &took,
    )
}

/// The axis for curves whose heights are logarithms of nanoseconds.
fn times(curves: &[Series<Vec<(f64, f64)>>]) -> Axis {
    let points = curves.iter().flat_map(|curve| &curve.data);
    Axis::decades(
        "time, on a logarithmic scale",
        points.map(|(_, y)| 10f64.powf(*y)),
        columns::nanoseconds,
    )
}
