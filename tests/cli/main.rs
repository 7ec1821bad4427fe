//! Runs the `remanent` binary as a user would.

#![cfg(feature = "cli")]

mod adaptive;
mod bench;
mod bench_jobs;
mod completions;
mod conditions;
mod csv_forms;
mod csv_options;
mod csv_refusals;
mod entries;
mod formats;
mod help;
mod load;
mod model;
mod pools;
mod properties;
mod sandbox;
mod streams;
mod surroundings;
mod tables;
mod types;
mod values;
mod variants;
mod waiting;
