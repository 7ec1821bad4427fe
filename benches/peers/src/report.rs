//! Markdown output: tables of timings, and of targets with their verdicts.

use std::{fs, thread};

use anyhow::{Context, Result};

use crate::stores::OURS;
use crate::timing::Times;

pub fn machine() {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .map_or("Unknown CPU", |(_, model)| model);
    let cores = thread::available_parallelism().map_or(1, usize::from);
    println!("{model}, {cores} cores.");
    if cfg!(debug_assertions) {
        println!("\n**This is a debug build. Pass `--release` for figures that mean something.**");
    }
}

pub fn heading(title: &str, setting: &str) {
    println!("\n## {title}\n\n{setting}");
}

pub fn note(text: &str) {
    println!("\n{text}");
}

pub fn table_head(columns: &[&str]) {
    println!(
        "\n| {} |\n|{}",
        columns.join(" | "),
        "---|".repeat(columns.len())
    );
}

pub fn table_row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

/// A row for each store and a column for each operation.
pub fn timings(columns: &[(&str, &Times)]) {
    let mut head = vec!["ns per operation (ratio to remanent)"];
    head.extend(columns.iter().map(|(title, _)| title));
    table_head(&head);

    let mut printed = Vec::new();
    for &(name, _) in columns.iter().flat_map(|(_, times)| &times.0) {
        if !printed.contains(&name) {
            printed.push(name);
            let mut cells = vec![name.to_owned()];
            cells.extend(columns.iter().map(|(_, times)| timing_cell(times, name)));
            table_row(&cells);
        }
    }
}

fn timing_cell(times: &Times, name: &str) -> String {
    match (times.of(name), times.ratio(name, OURS)) {
        (Some(ns), Some(ratio)) if name != OURS => format!("{ns:.0} ({ratio:.2}x)"),
        (Some(ns), _) => format!("{ns:.0}"),
        (None, _) => String::new(),
    }
}

/// A table of targets, printed row by row. A figure of `None` was not measured.
pub struct Targets(());

impl Targets {
    pub fn begin() -> Self {
        table_head(&["Target", "Measured", "Needed", "Holds"]);
        Self(())
    }

    pub fn at_least(&self, what: &str, figure: impl Into<Option<f64>>, bound: f64) {
        let figure = figure.into().map(|figure| (figure, figure >= bound));
        self.row(what, figure, format!("at least {bound}"));
    }

    pub fn at_most(&self, what: &str, figure: impl Into<Option<f64>>, bound: f64) {
        let figure = figure.into().map(|figure| (figure, figure <= bound));
        self.row(what, figure, format!("at most {bound}"));
    }

    fn row(&self, what: &str, figure: Option<(f64, bool)>, needed: String) {
        let (measured, verdict) = match figure {
            Some((figure, holds)) => (format!("{figure:.3}"), if holds { "yes" } else { "**no**" }),
            None => (String::new(), "not measured"),
        };
        table_row(&[what.into(), measured, needed, verdict.into()]);
    }
}

/// One of the sizes in `/proc/self/status`.
pub fn status_bytes(name: &str) -> Result<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let field = status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    let kib = field
        .with_context(|| format!("/proc/self/status has no {name}"))?
        .trim_end_matches("kB");
    Ok(kib.trim().parse::<u64>()? * 1024)
}
