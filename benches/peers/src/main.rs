//! Measures remanent beside other ordered stores and prints Markdown.
//!
//! Timings drift between runs, so the stores take turns within one run and every target is a ratio.
//! Every value that is read is checked; a wrong one ends the run.

mod args;
mod report;
mod sections;
mod stores;
mod timing;
mod workload;

use std::process::ExitCode;

use anyhow::{Context, Result};

use args::{Args, USAGE};

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("peers: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn run() -> Result<()> {
    let Some(args) = Args::parse(std::env::args().skip(1))? else {
        print!("{USAGE}");
        return Ok(());
    };
    report::machine();
    for (name, section) in sections::ALL {
        if args.wants_section(name) {
            section(&args).with_context(|| format!("section {name}"))?;
        }
    }
    Ok(())
}
