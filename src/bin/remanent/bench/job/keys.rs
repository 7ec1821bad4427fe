//! Every key of a job file, with the kinds of job that it applies to and its defaults.

use super::syntax::KeyValue;
use crate::csv_input::excerpt;
use crate::failure::Outcome;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobKind {
    Map,
    Elf,
    Adaptive,
    Delay,
}

use JobKind::{Adaptive, Delay, Elf, Map};

impl JobKind {
    pub const ALL: [(&str, Self); 4] = [
        ("map", Map),
        ("elf", Elf),
        ("adaptive", Adaptive),
        ("delay", Delay),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

pub struct JobKey {
    pub name: &'static str,
    /// The default for each kind that has the key. An empty one leaves the key unset.
    defaults: &'static [(&'static [JobKind], &'static str)],
}

const fn key(name: &'static str, defaults: &'static [(&[JobKind], &str)]) -> JobKey {
    JobKey { name, defaults }
}

const EVERY: &[JobKind] = &[Map, Elf, Adaptive, Delay];
const INDEXES: &[JobKind] = &[Map, Elf, Adaptive];

#[rustfmt::skip]
pub const KEYS: &[JobKey] = &[
    key("kind",           &[(EVERY, "")]),
    key("medium",         &[(INDEXES, "auto"), (&[Delay], "emulated:optane")]),
    key("directory",      &[(EVERY, "")]),
    key("filename",       &[(INDEXES, "")]),
    key("size",           &[(EVERY, "")]),
    key("measure",        &[(INDEXES, "both")]),
    key("cache_model",    &[(INDEXES, "")]),
    key("seed",           &[(EVERY, "0")]),
    key("records",        &[(INDEXES, "100k"), (&[Delay], "10k")]),
    key("operations",     &[(&[Map], ""), (&[Delay], "200k")]),
    key("runtime",        &[(&[Map], "")]),
    key("ramp_time",      &[(&[Map], "")]),
    key("numjobs",        &[(&[Map], "1")]),
    key("engine",         &[(&[Map, Delay], "hybrid"), (&[Adaptive], "")]),
    key("engine_options", &[(&[Map], "")]),
    key("key_size",       &[(&[Map], "8")]),
    key("value_size",     &[(&[Map], "8")]),
    key("load",           &[(&[Map], "insert")]),
    key("insert_order",   &[(&[Map], "hashed")]),
    key("mix",            &[(&[Map], "read")]),
    key("distribution",   &[(&[Map], "uniform")]),
    key("scan_length",    &[(&[Map], "100")]),
    key("trace",          &[(&[Map], "")]),
    key("reopen",         &[(&[Map], "no")]),
    key("view_budget",    &[(&[Map], "25%")]),
    key("columns",        &[(&[Elf], "10")]),
    key("cardinality",    &[(&[Elf], "100")]),
    key("cache",          &[(&[Elf], "none")]),
    key("queries",        &[(&[Elf], "exact:10k,range:100,partial:10")]),
    key("query_rows",     &[(&[Elf], "100%")]),
    key("method",         &[(&[Adaptive], "pam")]),
    key("invalidation",   &[(&[Adaptive], "")]),
    key("merging",        &[(&[Adaptive], "pages")]),
    key("buffer",         &[(&[Adaptive], "32M")]),
    key("pattern",        &[(&[Adaptive], "random")]),
    key("selectivity",    &[(&[Adaptive], "5%")]),
    key("batch",          &[(&[Adaptive], "query")]),
    key("batches",        &[(&[Adaptive], "")]),
];

/// Keys whose value is never a list. A path may hold spaces.
const SINGLE: [&str; 4] = ["kind", "directory", "filename", "trace"];

impl JobKey {
    /// `None` if the key does not apply to the kind.
    pub fn default(&self, kind: JobKind) -> Option<&'static str> {
        let mut defaults = self.defaults.iter();
        Some(defaults.find(|(kinds, _)| kinds.contains(&kind))?.1)
    }

    /// The values that a line lists; at least one.
    pub fn items<'a>(&self, value: &'a str) -> Vec<&'a str> {
        if SINGLE.contains(&self.name) || value.trim().is_empty() {
            return vec![value];
        }
        value.split_whitespace().collect()
    }
}

/// The key that an entry sets. The names in `others` may be suggested too.
pub fn find(entry: &KeyValue, others: &[&'static str]) -> Outcome<&'static JobKey> {
    let known = KEYS.iter().find(|key| key.name == entry.key);
    known.ok_or_else(|| {
        let key: String = entry.key.chars().take(64).collect();
        let likeness = |name: &&str| {
            strsim::jaro_winkler(&key, name) + strsim::normalized_damerau_levenshtein(&key, name)
        };
        let names = KEYS
            .iter()
            .map(|key| key.name)
            .chain(others.iter().copied());
        let nearest = names.max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        entry.origin.failure(format_args!(
            "unknown key {}; the nearest valid key is {}",
            excerpt(&entry.key),
            nearest.unwrap_or_default()
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_a_row_for_every_key() {
        let manual = include_str!("../../../../../docs/bench.md");
        for JobKey { name, .. } in KEYS {
            assert!(manual.contains(&format!("\n| `{name}` |")), "{name}");
        }
    }
}
