//! One value for each key of a job.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::JobKind;
use super::syntax::{KeyValue, Origin, Section};
use crate::failure::{Failure, Outcome};

#[derive(Clone, Debug)]
pub struct JobSettings {
    pub job: String,
    pub kind: JobKind,
    /// Whether they come from a YCSB workload file.
    pub is_ycsb: bool,
    origin: Origin,
    values: BTreeMap<&'static str, KeyValue>,
    swept: Vec<&'static str>,
}

impl JobSettings {
    pub(super) fn new(
        job: &Section,
        kind: JobKind,
        defaults: BTreeMap<&'static str, KeyValue>,
    ) -> Self {
        Self {
            job: job.name.clone(),
            kind,
            is_ycsb: false,
            origin: job.origin.clone(),
            values: defaults,
            swept: Vec::new(),
        }
    }

    pub(super) fn with(&self, key: &'static str, entry: KeyValue, is_swept: bool) -> Self {
        let mut settings = self.clone();
        settings.values.insert(key, entry);
        settings.swept.extend(is_swept.then_some(key));
        settings
    }

    /// The value of a key that has a default.
    pub fn get<T>(&self, key: &str, parser: impl FnOnce(&str) -> Result<T, String>) -> Outcome<T> {
        let missing = || self.failure(key, format_args!("{key} needs a value"));
        self.optional(key, parser)?.ok_or_else(missing)
    }

    /// An empty value unsets a key.
    pub fn optional<T>(
        &self,
        key: &str,
        parser: impl FnOnce(&str) -> Result<T, String>,
    ) -> Outcome<Option<T>> {
        let entry = self.values.get(key).filter(|it| !it.value.is_empty());
        entry.map(|entry| entry.parse(parser)).transpose()
    }

    /// A failure that points at the line of a key, or else at that of the job.
    pub fn failure(&self, key: &str, cause: impl Display) -> Failure {
        let entry = self.values.get(key);
        entry.map_or(&self.origin, |it| &it.origin).failure(cause)
    }

    /// Every key that is set, defaults included.
    pub fn all(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let values = self.values.iter().map(|(key, it)| (*key, &*it.value));
        values.filter(|(_, value)| !value.is_empty())
    }

    /// The keys that have a list, in the order of the file.
    pub fn swept(&self) -> &[&'static str] {
        &self.swept
    }

    /// What is measured, for a job with a single run.
    pub fn subject(&self) -> String {
        let key = match self.kind {
            JobKind::Map => "engine",
            JobKind::Elf => "cache",
            JobKind::Adaptive => "method",
            JobKind::Delay => "medium",
        };
        self.values[key].value.clone()
    }

    /// What tells this run from the others of its job. A value that speaks for itself has no key.
    pub fn label(&self) -> String {
        let part = |key: &&str| match &self.values[*key].value {
            value if value.starts_with(char::is_alphabetic) => value.clone(),
            value => format!("{key}={value}"),
        };
        self.swept.iter().map(part).collect::<Vec<_>>().join(" ")
    }
}
