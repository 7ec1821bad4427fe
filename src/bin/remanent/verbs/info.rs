//! `info`: describes a pool for people or as JSON.

use std::path::PathBuf;

use indicatif::HumanBytes;
use remanent::{IndexInfo, Info};
use serde_json::json;

use crate::failure::Outcome;
use crate::output;
use crate::pools::{self, Opener};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let info = opener.read(&args.pool)?.info();
    if args.json {
        return output::line(as_json(&info));
    }
    let last_close = if info.recovered {
        "not clean; recovered"
    } else {
        "clean"
    };
    for (label, value) in [
        ("pool", info.path.display().to_string()),
        ("format", info.format_version.to_string()),
        ("medium", info.medium.to_string()),
        ("durability", info.durability.to_string()),
        ("flush", info.flush.to_string()),
        ("size", HumanBytes(info.size_bytes).to_string()),
        ("used", HumanBytes(info.used_bytes).to_string()),
        ("memory", HumanBytes(info.dram_bytes).to_string()),
        ("last close", last_close.to_owned()),
        ("indexes", info.indexes.len().to_string()),
    ] {
        output::line(format_args!("{label:<12}{value}"))?;
    }
    let bad_blocks = match info.bad_bytes {
        Some(0) => None,
        Some(bytes) => Some(format!("{} lie on bad blocks", HumanBytes(bytes))),
        None => Some("the device has bad blocks, and it takes root to tell where".into()),
    };
    for note in info
        .durability_note
        .iter()
        .copied()
        .chain(bad_blocks.as_deref())
    {
        output::line(format_args!("{:<12}{note}", "note"))?;
    }
    print_indexes(&info.indexes)?;
    for (name, note) in info
        .indexes
        .iter()
        .filter_map(|index| Some((&index.name, index.note.as_ref()?)))
    {
        output::line(format_args!(
            "{}: {}",
            output::escape(name),
            output::escape(note)
        ))?;
    }
    Ok(())
}

fn print_indexes(indexes: &[IndexInfo]) -> Outcome {
    if indexes.is_empty() {
        return Ok(());
    }
    let mut rows =
        vec![["name", "engine", "key", "value", "entries", "fill", "kind"].map(String::from)];
    rows.extend(indexes.iter().map(|index| {
        let fill = 100.0 * index.entries as f64 / index.capacity.max(1) as f64;
        [
            output::escape(&index.name),
            output::escape(&index.engine),
            output::escape(&index.key_type),
            output::escape(&index.value_type),
            index.entries.to_string(),
            if index.kind == "map" {
                format!("{fill:.0}%")
            } else {
                "-".into()
            },
            index.kind.into(),
        ]
    }));
    let [a, b, c, d, e, f] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.max().unwrap_or(0)
    });
    output::line("")?;
    rows.iter()
        .try_for_each(|[name, engine, key, value, entries, fill, kind]| {
            output::line(format_args!(
                "{name:a$}  {engine:b$}  {key:c$}  {value:d$}  {entries:>e$}  {fill:>f$}  {kind}"
            ))
        })
}

fn as_json(info: &Info) -> String {
    let indexes = info.indexes.iter().map(|index| {
        json!({
            "name": index.name,
            "kind": index.kind,
            "engine": index.engine,
            "key_type": index.key_type,
            "value_type": index.value_type,
            "entries": index.entries,
            "nodes": index.nodes,
            "capacity": index.capacity,
            "note": index.note,
        })
    });
    let object = json!({
        "path": info.path.to_string_lossy(),
        "format_version": info.format_version,
        "medium": info.medium.to_string(),
        "durability": pools::durability(info),
        "durability_note": info.durability_note,
        "bad_bytes": info.bad_bytes,
        "flush": info.flush,
        "size_bytes": info.size_bytes,
        "used_bytes": info.used_bytes,
        "dram_bytes": info.dram_bytes,
        "held_bytes": info.held_bytes,
        "version_bytes": info.version_bytes,
        "recovered": info.recovered,
        "indexes": indexes.collect::<Vec<_>>(),
    });
    output::json(&object)
}
