//! The verbs, one to a file. Each has its `Args` and a `run`.

mod backup;
mod bench;
mod check;
mod compact;
mod completions;
mod crashtest;
mod create;
mod del;
mod demo;
mod drop;
mod dump;
mod get;
mod index;
mod info;
mod load;
mod model;
mod put;
mod query;
mod restore;
mod salvage;
mod scan;

use remanent::Medium;

use crate::failure::Outcome;

#[derive(clap::Subcommand)]
pub enum Verb {
    /// Load a million keys, kill the writer, reopen and verify
    Demo,
    #[command(name = demo::writer::VERB, hide = true)]
    DemoWriter(demo::writer::Args),
    /// Format a file or a DAX device as an empty pool
    Create(create::Args),
    /// Insert or overwrite one entry
    Put(put::Args),
    /// Print the value of one key
    Get(get::Args),
    /// Remove one entry
    Del(del::Args),
    /// Load a CSV file into a map
    Load(load::Args),
    /// Print entries in key order as CSV
    Scan(scan::Args),
    /// Index columns of a CSV file
    Index(index::Args),
    /// Print the rows of an index that pass some conditions
    Query(query::Args),
    /// Show a pool's medium, durability, space and indexes
    Info(info::Args),
    /// Read a whole pool and report any damage
    Check(check::Args),
    /// Remove an index and free its space
    Drop(drop::Args),
    /// Write a compact copy of a pool
    Backup(backup::Args),
    /// Shrink a pool's file to its content
    Compact(compact::Args),
    /// Copy what is sound from a damaged pool, and list the rest
    Salvage(salvage::Args),
    /// Print a pool as portable text
    Dump(dump::Args),
    /// Add the indexes of a dump to a pool
    Restore(restore::Args),
    /// Crash a workload on simulated hardware and verify every image
    Crashtest(crashtest::Args),
    /// Run a job file or a YCSB workload file
    Bench(bench::Args),
    /// Predict the reads, writes, time, energy and wear of a B+-tree
    Model(model::Args),
    /// Print a completion script for a shell
    Completions(completions::Args),
}

impl Verb {
    /// `command` describes the whole command line, for `completions`.
    pub fn run(self, medium: Medium, command: fn() -> clap::Command) -> Outcome {
        match self {
            Self::Demo => demo::run(medium),
            Self::DemoWriter(args) => demo::writer::run(&args, medium),
            Self::Create(args) => create::run(&args, medium),
            Self::Put(args) => put::run(&args, medium),
            Self::Get(args) => get::run(&args, medium),
            Self::Del(args) => del::run(&args, medium),
            Self::Load(args) => load::run(&args, medium),
            Self::Scan(args) => scan::run(&args, medium),
            Self::Index(args) => index::run(&args, medium),
            Self::Query(args) => query::run(&args, medium),
            Self::Info(args) => info::run(&args, medium),
            Self::Check(args) => check::run(&args, medium),
            Self::Drop(args) => drop::run(&args, medium),
            Self::Backup(args) => backup::run(&args, medium),
            Self::Compact(args) => compact::run(&args, medium),
            Self::Salvage(args) => salvage::run(&args),
            Self::Dump(args) => dump::run(&args, medium),
            Self::Restore(args) => restore::run(&args, medium),
            Self::Crashtest(args) => crashtest::run(&args),
            Self::Bench(args) => bench::run(&args, medium),
            Self::Model(args) => model::run(&args, medium),
            Self::Completions(args) => completions::run(&args, &command()),
        }
    }
}
