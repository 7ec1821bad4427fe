//! The command line's `load` of a CSV file, into a pool on disk and into one on tmpfs.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::disk::ON_TMPFS;
use crate::args::Args;
use crate::stores::OURS;
use crate::timing::{Times, median, nanoseconds};
use crate::workload::value_of;

const ROUNDS: usize = 3;

/// The median time per row, from the start of the process to its exit.
pub fn time(args: &Args, cli: &Path, keys: &[u64]) -> Result<Times> {
    let scratch = args.memory_scratch()?;
    let csv = scratch.path().join("rows.csv");
    let mut rows = BufWriter::new(File::create(&csv)?);
    writeln!(rows, "id,value")?;
    for &key in keys {
        writeln!(rows, "{key},{}", value_of(key))?;
    }
    rows.flush()?;

    let (mut on_disk, mut on_tmpfs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        on_disk.push(load(cli, &csv, args.disk_scratch()?.path(), keys)?);
        on_tmpfs.push(load(cli, &csv, args.memory_scratch()?.path(), keys)?);
    }
    Ok(Times(vec![
        (OURS, median(on_disk)),
        (ON_TMPFS, median(on_tmpfs)),
    ]))
}

fn load(cli: &Path, csv: &Path, dir: &Path, keys: &[u64]) -> Result<f64> {
    let verb = |name: &str| {
        let mut command = Command::new(cli);
        command.arg(name).arg(dir.join("pool")).arg("rows");
        command
    };
    let ns = nanoseconds(|| {
        output(
            verb("load")
                .arg(csv)
                .args(["--key", "id", "--value", "value"]),
        )
        .map(drop)
    })?;

    let count = output(verb("scan").arg("--count"))?;
    ensure!(count == keys.len().to_string(), "load left {count} entries");
    let value = output(verb("get").arg(keys[0].to_string()))?;
    ensure!(
        value == value_of(keys[0]).to_string(),
        "key {} gave {value}",
        keys[0]
    );
    Ok(ns / keys.len() as f64)
}

fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .with_context(|| format!("running {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        complaint.trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
