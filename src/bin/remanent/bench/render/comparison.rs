//! Two runs side by side.
//!
//! Runs are compared in their JSON form, so one of them can come from an earlier `bench --json`.

use std::io::Read;
use std::path::Path;

use serde_json::Value;

use super::columns::{nanoseconds, number};
use crate::bench::clock::{PERCENTILES, Timing};
use crate::failure::Outcome;
use crate::input::Input;

const MAX_BASELINE_BYTES: u64 = 256 << 20;

/// What an earlier `bench --json` printed.
pub struct Baseline(Value);

impl Baseline {
    pub fn read(path: &Path) -> Outcome<Self> {
        let input = Input::open(path)?;
        let reader = std::io::BufReader::new((&input).take(MAX_BASELINE_BYTES));
        let refusal = |cause: &dyn std::fmt::Display| {
            input.failure(format_args!(
                "this is not what `bench --json` prints: {cause}"
            ))
        };
        let results: Value = serde_json::from_reader(reader).map_err(|error| refusal(&error))?;
        match results["runs"].is_array() {
            true => Ok(Self(results)),
            false => Err(refusal(&"it has no runs")),
        }
    }

    /// The version and the machine that it was measured with.
    pub fn origin(&self) -> String {
        let [version, build, cpu] =
            ["version", "build", "cpu"].map(|key| self.0[key].as_str().unwrap_or("unknown"));
        format!("remanent {version}, {build} build, {cpu}")
    }

    /// The run of the same job at the same point of its sweep.
    pub fn counterpart(&self, run: &Value) -> Option<&Value> {
        items(&self.0["runs"]).find(|old| {
            let mut swept = items(&run["swept"]).chain(items(&old["swept"]));
            let agrees = |key: &str| old["settings"][key] == run["settings"][key];
            old["job"] == run["job"] && swept.all(|key| key.as_str().is_some_and(agrees))
        })
    }
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

/// The settings in which two runs differ, as rows of a name and two values.
pub fn differences(runs: [&Value; 2]) -> Vec<Vec<String>> {
    let settings = runs.iter().filter_map(|run| run["settings"].as_object());
    let keys: std::collections::BTreeSet<_> = settings.flat_map(|it| it.keys()).collect();
    let row = |key: &String| {
        let [one, other] = runs.map(|run| run["settings"][key].as_str().unwrap_or("-"));
        (one != other).then(|| [key, one, other, ""].map(String::from).into())
    };
    keys.into_iter().filter_map(row).collect()
}

/// For each figure that both runs have for a phase: its name, the two values, and their ratio.
pub fn figures(runs: [&Value; 2], phase: &str) -> Vec<Vec<String>> {
    let phases = runs.map(|run| items(&run["phases"]).find(|it| it["name"] == phase));
    let [Some(one), Some(other)] = phases else {
        return Vec::new();
    };
    let mut rows = Vec::new();
    let mut add = |name: &str, path: &str, per: Option<&str>, show: fn(f64) -> String| {
        let figure = |phase: &Value| {
            let at = |path| phase.pointer(path)?.as_f64();
            Some(at(path)? / per.map_or(Some(1.0), at)?).filter(|it| it.is_finite())
        };
        if let (Some(one), Some(other)) = (figure(one), figure(other)) {
            let ratio = Some(other / one).filter(|it| it.is_finite());
            let ratio = ratio.map_or("-".into(), |it| format!("{it:.2}×"));
            rows.push(vec![name.to_owned(), show(one), show(other), ratio]);
        }
    };
    add("ops/s", "/operations_per_second", None, number);
    for (name, _) in PERCENTILES {
        add(
            name,
            &format!("/latency_ns/{}/{name}", Timing::ALL),
            None,
            nanoseconds,
        );
    }
    for (name, path) in [
        ("lines/op", "/meter/lines_flushed"),
        ("fences/op", "/meter/fences"),
        ("bytes/op", "/meter/bytes_changed"),
        ("bits/op", "/meter/bits_flipped"),
    ] {
        add(name, path, Some("/operations"), number);
    }
    add("max wear", "/wear/max_writes", None, number);
    add(
        "B/entry",
        "/space/used_bytes",
        Some("/space/entries"),
        number,
    );
    rows
}
