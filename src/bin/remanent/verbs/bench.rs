//! `bench`: runs a job file or a YCSB workload file.

use std::path::PathBuf;

use remanent::Medium;

use crate::bench::render::comparison::Baseline;
use crate::bench::render::{html, json, table};
use crate::bench::{Machine, ReportFile, RunPlan, cleanup, job};
use crate::failure::Outcome;
use crate::{output, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The job file or YCSB workload file, or - for stdin
    job: PathBuf,
    /// Override a key in every job, or a YCSB property
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    json: bool,
    /// Also write a self-contained page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// What an earlier `bench --json` printed, to show in the report beside these results
    #[arg(long, value_name = "FILE.json", requires = "report")]
    baseline: Option<PathBuf>,
    /// Overwrite an existing report, and the file or device that a job's `filename` names
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let plans = job::read(&args.job, &args.set, medium)?
        .iter()
        .map(|settings| RunPlan::new(settings, args.force))
        .collect::<Outcome<Vec<_>>>()?;
    let report = args.report.as_deref();
    let report = report.map(|path| ReportFile::check(path, args.force));
    let report = report.transpose()?;
    let baseline = args.baseline.as_deref().map(Baseline::read).transpose()?;
    cleanup::on_interrupt()?;

    let machine = Machine::probe();
    let bar = progress::items("running", plans.len() as u64);
    let mut runs = Vec::new();
    // A reader that closes the pipe early may still want the report.
    let mut printed = Ok(());
    for job in plans.chunk_by(|a, b| a.job() == b.job()) {
        let first = runs.len();
        for plan in job {
            bar.tick();
            runs.push(plan.run()?);
            bar.inc(1);
        }
        if !args.json && printed.is_ok() {
            let heading = (first == 0).then(|| machine.to_string());
            let mut lines = heading.into_iter().chain(table::job(&runs[first..]));
            printed = bar.suspend(|| lines.try_for_each(output::line));
            if printed.is_err() && report.is_none() {
                break;
            }
        }
    }
    drop(bar);
    if args.json {
        printed = output::line(output::json(&json::results(&machine, &runs)));
    }
    if let Some(report) = report {
        report.write(&html::page(
            &args.job.to_string_lossy(),
            &machine,
            &runs,
            baseline.as_ref(),
        ))?;
    }
    printed
}
