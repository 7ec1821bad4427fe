//! Runs the `remanent` binary as a user would.

#![cfg(feature = "cli")]

mod adaptive;
mod bench;
mod bench_jobs;
mod completions;
mod csv_forms;
mod csv_refusals;
mod entries;
mod load;
mod model;
mod pools;
mod sandbox;
mod streams;
mod tables;
mod types;
