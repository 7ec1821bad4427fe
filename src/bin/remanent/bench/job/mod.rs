//! Reads a job file or a YCSB workload file into the settings of each run.

mod keys;
pub mod parse;
mod settings;
mod syntax;
mod ycsb;

use std::collections::BTreeMap;
use std::path::Path;

pub use keys::JobKind;
use keys::{JobKey, KEYS};
use remanent::Medium;
pub use settings::JobSettings;
use syntax::{KeyValue, Origin, Section};

use crate::csv_input::{self, Cause, excerpt};
use crate::failure::{Failure, Outcome};
use crate::input::Input;

const MAX_FILE_BYTES: usize = 1 << 20;
const MAX_RUNS: usize = 10_000;

/// `sets` override every job, and so does a `medium` other than the default.
pub fn read(path: &Path, sets: &[String], medium: Medium) -> Outcome<Vec<JobSettings>> {
    let input = Input::open(path)?;
    let text = text(&input, MAX_FILE_BYTES)?;
    let mut overrides = Vec::new();
    if medium != Medium::Auto {
        overrides.push(KeyValue::new("medium", medium, &Origin::Flag("--medium")));
    }
    for set in sets {
        overrides.push(syntax::flag(set)?);
    }
    let name = if path.as_os_str() == "-" {
        "stdin".as_ref()
    } else {
        path
    };
    runs(name, &text, overrides)
}

/// The text of a file, in whatever encoding it was saved.
pub fn text(input: &Input, limit: usize) -> Outcome<String> {
    match csv_input::text(input, limit as u64 + 1).map_err(|error| error.cause) {
        Ok(text) if text.len() <= limit => Ok(text),
        Ok(_) => Err(input.failure(format_args!("is larger than {} MiB", limit >> 20))),
        Err(Cause::Format(name)) => Err(input.failure(format_args!("is {name}; expected text"))),
        Err(Cause::Binary) => Err(input.failure("is a binary file; expected text")),
        Err(cause) => Err(input.failure(cause)),
    }
}

fn runs(path: &Path, text: &str, overrides: Vec<KeyValue>) -> Outcome<Vec<JobSettings>> {
    let (loose, sections) = syntax::file(path, text)?;
    let mut runs = Vec::new();
    if sections.is_empty() && loose.iter().any(|entry| ycsb::is_property(&entry.key)) {
        let job = ycsb::translate(path, loose.into_iter().chain(overrides))?;
        expand(&job, &[], &[], &mut runs)?;
        runs.iter_mut().for_each(|run| run.is_ycsb = true);
        return Ok(runs);
    }
    if let Some(entry) = loose.first() {
        let known = keys::find(entry, &ycsb::names())?.name;
        let cause = format!("{known} is in no job; put a line such as [my-job] above it");
        return Err(entry.origin.failure(cause));
    }
    for entry in &overrides {
        keys::find(entry, &[])?;
    }
    let mut global = Vec::new();
    for (position, section) in sections.iter().enumerate() {
        check_keys(section)?;
        if section.name.eq_ignore_ascii_case("global") {
            if position + 1 == sections.len() {
                let cause = "[global] applies to the jobs below it, and there is none";
                return Err(section.origin.failure(cause));
            }
            global.extend(section.entries.iter().cloned());
        } else if runs.iter().any(|run: &JobSettings| run.job == section.name) {
            let cause = format!("there is already a job named {}", excerpt(&section.name));
            return Err(section.origin.failure(cause));
        } else {
            expand(section, &global, &overrides, &mut runs)?;
        }
    }
    if runs.is_empty() {
        let cause = "has no job; a job starts with a line such as [my-job]";
        return Err(Failure::at(path, cause));
    }
    Ok(runs)
}

fn check_keys(section: &Section) -> Outcome {
    let mut seen = Vec::new();
    for entry in &section.entries {
        let name = keys::find(entry, &[])?.name;
        if seen.contains(&name) {
            let cause = format!("{name} is set twice; to sweep it, list its values on one line");
            return Err(entry.origin.failure(cause));
        }
        seen.push(name);
    }
    Ok(())
}

/// Adds a run for each combination of a job's lists. The list that comes last varies fastest.
fn expand(
    job: &Section,
    global: &[KeyValue],
    overrides: &[KeyValue],
    runs: &mut Vec<JobSettings>,
) -> Outcome {
    let mut chosen: Vec<(&JobKey, &KeyValue)> = Vec::new();
    for entry in global.iter().chain(&job.entries).chain(overrides) {
        let key = keys::find(entry, &[])?;
        match chosen.iter_mut().find(|(known, _)| known.name == key.name) {
            Some(earlier) => earlier.1 = entry,
            None => chosen.push((key, entry)),
        }
    }
    let kind = match chosen.iter().find(|(key, _)| key.name == "kind") {
        Some((_, entry)) => entry.parse(|text| parse::choice(text, &JobKind::ALL))?,
        None => JobKind::Map,
    };
    // Only a job's own keys must suit it, since the others are meant for several jobs.
    for entry in &job.entries {
        let key = keys::find(entry, &[])?;
        if key.default(kind).is_none() {
            let cause = format!("{} does not apply to kind={}", key.name, kind.name());
            return Err(entry.origin.failure(cause));
        }
    }
    chosen.retain(|(key, _)| key.default(kind).is_some());

    let mut values = BTreeMap::new();
    for key in KEYS {
        if let Some(default) = key.default(kind).filter(|default| !default.is_empty()) {
            values.insert(key.name, KeyValue::new(key.name, default, &job.origin));
        }
    }
    let mut points = vec![JobSettings::new(job, kind, values)];
    for (key, entry) in chosen {
        let items = key.items(&entry.value);
        if runs.len() + points.len() * items.len() > MAX_RUNS {
            let cause = format!("the lists make more than {MAX_RUNS} runs");
            return Err(entry.origin.failure(cause));
        }
        let mut next = Vec::new();
        for point in &points {
            for item in &items {
                let entry = KeyValue::new(&entry.key, item, &entry.origin);
                next.push(point.with(key.name, entry, items.len() > 1));
            }
        }
        points = next;
    }
    runs.extend(points);
    Ok(())
}

/// The runs of a file named `job`.
#[cfg(test)]
pub fn from_text(text: &str) -> Outcome<Vec<JobSettings>> {
    runs("job".as_ref(), text, Vec::new())
}
