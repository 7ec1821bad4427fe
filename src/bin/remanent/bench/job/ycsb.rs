//! Translates the properties of YCSB's core workload, with its defaults, into a job.

use std::collections::BTreeMap;
use std::path::Path;

use super::keys;
use super::parse::{self, Parsed};
use super::syntax::{KeyValue, Origin, Section};
use crate::failure::Outcome;

/// The properties that shape the job, with YCSB's defaults.
const PROPERTIES: [(&str, &str); 22] = [
    ("workload", "CoreWorkload"),
    ("recordcount", "0"),
    ("operationcount", "0"),
    ("maxexecutiontime", "0"),
    ("threadcount", "1"),
    ("fieldcount", "10"),
    ("fieldlength", "100"),
    ("fieldlengthdistribution", "constant"),
    ("readallfields", "true"),
    ("writeallfields", "false"),
    ("readproportion", "0.95"),
    ("updateproportion", "0.05"),
    ("insertproportion", "0"),
    ("scanproportion", "0"),
    ("readmodifywriteproportion", "0"),
    ("requestdistribution", "uniform"),
    ("minscanlength", "1"),
    ("maxscanlength", "1000"),
    ("scanlengthdistribution", "uniform"),
    ("insertorder", "hashed"),
    ("insertstart", "0"),
    ("zeropadding", "1"),
];

/// Properties that change nothing here: they name things, or set how YCSB measures and verifies.
const IGNORED: [&str; 7] = [
    "table",
    "fieldnameprefix",
    "dataintegrity",
    "measurementtype",
    "histogram.buckets",
    "hdrhistogram.percentiles",
    "timeseries.granularity",
];

pub fn names() -> Vec<&'static str> {
    PROPERTIES.iter().map(|(name, _)| *name).collect()
}

pub fn is_property(key: &str) -> bool {
    names().contains(&key) || IGNORED.contains(&key)
}

/// The last entry for a property wins. Job keys may be among them, and win over properties.
pub fn translate(path: &Path, entries: impl Iterator<Item = KeyValue>) -> Outcome<Section> {
    let origin = Origin::File(path.into());
    let default = |(name, value): (&str, &str)| (name.into(), KeyValue::new(name, value, &origin));
    let mut properties = Properties(PROPERTIES.into_iter().map(default).collect());
    let mut own = Vec::new();
    for entry in entries {
        if is_property(&entry.key) {
            properties.0.insert(entry.key.clone(), entry);
        } else {
            keys::find(&entry, &names())?;
            own.push(entry);
        }
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Ok(Section {
        name: name.into_owned(),
        origin,
        entries: [properties.job()?, own].concat(),
    })
}

struct Properties(BTreeMap<String, KeyValue>);

impl Properties {
    fn get<T>(&self, name: &str, parser: impl FnOnce(&str) -> Parsed<T>) -> Outcome<T> {
        self.0[name].parse(parser)
    }

    fn choice<T: Clone>(&self, name: &str, choices: &[(&str, T)]) -> Outcome<T> {
        self.get(name, |text| parse::choice(text, choices))
    }

    /// A job key that is blamed on the line of a property.
    fn entry(&self, key: &str, value: impl std::fmt::Display, property: &str) -> KeyValue {
        KeyValue::new(key, value, &self.0[property].origin)
    }

    fn job(&self) -> Outcome<Vec<KeyValue>> {
        self.get("workload", |class| match class.ends_with("CoreWorkload") {
            true => Ok(()),
            false => Err("only YCSB's CoreWorkload is supported".to_owned()),
        })?;
        self.choice("fieldlengthdistribution", &[("constant", ())])?;
        self.choice("insertstart", &[("0", ())])?;
        let booleans = [("true", true), ("false", false)];
        // A record is one value, so it is read whole either way.
        self.choice("readallfields", &booleans)?;
        let count = |name| self.get(name, |text| parse::count(text, 1..=u32::MAX.into()));
        let (fields, length) = (count("fieldcount")?, count("fieldlength")?);
        let value_size = match self.choice("writeallfields", &booleans)? {
            true => (fields * length).to_string(),
            false => format!("{fields}x{length}"),
        };
        let key_size = match self.get("zeropadding", parse::any_count)? {
            0 | 1 => "ycsb".to_owned(),
            digits => format!("ycsb:{digits}"),
        };
        let orders = [("hashed", "hashed"), ("ordered", "ascending")];
        let order = self.choice("insertorder", &orders)?;
        let requests = [
            ("uniform", "uniform"),
            ("zipfian", "zipfian"),
            ("latest", "latest"),
            ("sequential", "ascending"),
        ];
        let requests = self.choice("requestdistribution", &requests)?;
        let lengths = [("uniform", ""), ("zipfian", ":zipfian")];
        let lengths = self.choice("scanlengthdistribution", &lengths)?;
        let (shortest, longest) = (count("minscanlength")?, count("maxscanlength")?);
        let lengths = format!("{shortest}-{longest}{lengths}");
        let mut job = vec![
            self.entry("key_size", key_size, "zeropadding"),
            self.entry("value_size", value_size, "fieldlength"),
            self.entry("insert_order", order, "insertorder"),
            self.entry("mix", self.mix()?, "readproportion"),
            self.entry("distribution", requests, "requestdistribution"),
            self.entry("scan_length", lengths, "maxscanlength"),
        ];
        // These pass through as they are, and so may be lists.
        for (key, property) in [
            ("records", "recordcount"),
            ("operations", "operationcount"),
            ("numjobs", "threadcount"),
            ("runtime", "maxexecutiontime"),
        ] {
            let value = &self.0[property].value;
            let is_unlimited = |name: &str| self.0[name].value == "0";
            let is_unset = match key {
                "runtime" => is_unlimited(property),
                "operations" => is_unlimited(property) && !is_unlimited("maxexecutiontime"),
                _ => false,
            };
            job.extend((!is_unset).then(|| self.entry(key, value, property)));
        }
        Ok(job)
    }

    fn mix(&self) -> Outcome<String> {
        let mut parts = Vec::new();
        for (operation, property) in [
            ("read", "readproportion"),
            ("update", "updateproportion"),
            ("insert", "insertproportion"),
            ("scan", "scanproportion"),
            ("rmw", "readmodifywriteproportion"),
        ] {
            let weight = self.get(property, parse::weight)?;
            parts.extend((weight > 0.0).then(|| format!("{operation}:{weight}")));
        }
        match parts.is_empty() {
            true => Err(self.0["readproportion"]
                .origin
                .failure("every proportion is 0")),
            false => Ok(parts.join(",")),
        }
    }
}
