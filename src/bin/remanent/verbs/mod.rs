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
mod man;
mod model;
mod put;
mod query;
mod restore;
mod salvage;
mod scan;

use crate::failure::Outcome;
use crate::pools::Opener;

#[derive(clap::Subcommand)]
pub enum Verb {
    /// Load a million keys, kill the writer, reopen and verify
    #[command(after_help = example("demo"))]
    Demo,
    #[command(name = demo::writer::VERB, hide = true)]
    DemoWriter(demo::writer::Args),
    /// Format a file or a DAX device as an empty pool
    #[command(after_help = example("create app.pool --size 64M"))]
    Create(create::Args),
    /// Insert or overwrite one entry
    #[command(after_help = example("put app.pool notes greeting hello"))]
    Put(put::Args),
    /// Print the value of one key
    #[command(after_help = example("get app.pool notes greeting"))]
    Get(get::Args),
    /// Remove one entry
    #[command(after_help = example("del app.pool notes greeting"))]
    Del(del::Args),
    /// Load a CSV file into a map
    #[command(after_help = example("load app.pool zips zipcodes.csv --key zip_code --value city"))]
    Load(load::Args),
    /// Print entries in key order
    #[command(after_help = example("scan app.pool zips --prefix 021 --limit 10 --header"))]
    Scan(scan::Args),
    /// Index columns of a CSV file
    #[command(after_help = example("index app.pool weather weather.csv --columns origin,month,temp"))]
    Index(index::Args),
    /// Print the rows of an index that pass some conditions
    #[command(after_help = example("query app.pool weather --where 'origin=JFK and temp>=90' --limit 10"))]
    Query(query::Args),
    /// Show a pool's medium, durability, space and indexes
    #[command(after_help = example("info app.pool --json"))]
    Info(info::Args),
    /// Read a whole pool and report any damage
    #[command(after_help = example("check app.pool"))]
    Check(check::Args),
    /// Remove an index and free its space
    #[command(after_help = example("drop app.pool notes"))]
    Drop(drop::Args),
    /// Write a compact copy of a pool
    #[command(after_help = example("backup app.pool copy.pool"))]
    Backup(backup::Args),
    /// Shrink a pool's file to its content
    #[command(after_help = example("compact app.pool"))]
    Compact(compact::Args),
    /// Copy what is sound from a damaged pool, and list the rest
    #[command(after_help = example("salvage app.pool saved.pool"))]
    Salvage(salvage::Args),
    /// Print a pool as portable text
    #[command(after_help = example("dump app.pool > app.dump"))]
    Dump(dump::Args),
    /// Add the indexes of a dump to a pool
    #[command(after_help = example("restore new.pool app.dump"))]
    Restore(restore::Args),
    /// Crash a workload on simulated hardware and verify every image
    #[command(after_help = example("crashtest --engine vlab --ops 50"))]
    Crashtest(crashtest::Args),
    /// Run a job file or a YCSB workload file
    #[command(after_help = example("bench engines.job --set records=1000 --report report.html"))]
    Bench(bench::Args),
    /// Predict the reads, writes, time, energy and wear of a B+-tree
    #[command(after_help = example("model --engine classic --keys 1000000"))]
    Model(model::Args),
    /// Print a completion script for a shell
    #[command(after_help = example("completions bash > remanent.bash"))]
    Completions(completions::Args),
    /// Print the manual page
    #[command(after_help = example("man > remanent.1"))]
    Man,
}

fn example(arguments: &str) -> String {
    format!("Example:\n  remanent {arguments}")
}

impl Verb {
    /// `command` describes the whole command line, for `completions` and `man`.
    pub fn run(self, opener: Opener, command: fn() -> clap::Command) -> Outcome {
        let medium = opener.medium;
        match self {
            Self::Demo => demo::run(medium),
            Self::DemoWriter(args) => demo::writer::run(&args, medium),
            Self::Create(args) => create::run(&args, opener),
            Self::Put(args) => put::run(&args, opener),
            Self::Get(args) => get::run(&args, opener),
            Self::Del(args) => del::run(&args, opener),
            Self::Load(args) => load::run(&args, opener),
            Self::Scan(args) => scan::run(&args, opener),
            Self::Index(args) => index::run(&args, opener),
            Self::Query(args) => query::run(&args, opener),
            Self::Info(args) => info::run(&args, opener),
            Self::Check(args) => check::run(&args, opener),
            Self::Drop(args) => drop::run(&args, opener),
            Self::Backup(args) => backup::run(&args, opener),
            Self::Compact(args) => compact::run(&args, opener),
            Self::Salvage(args) => salvage::run(&args, opener),
            Self::Dump(args) => dump::run(&args, opener),
            Self::Restore(args) => restore::run(&args, opener),
            Self::Crashtest(args) => crashtest::run(&args),
            Self::Bench(args) => bench::run(&args, medium),
            Self::Model(args) => model::run(&args, medium),
            Self::Completions(args) => completions::run(&args, &command()),
            Self::Man => man::run(command()),
        }
    }
}
