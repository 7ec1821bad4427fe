//! Black-box tests: only the public API, for every engine, on emulated memory and on a file.
//!
//! `REMANENT_SEED=N` gives the seeded tests another seed.  Pools are made under `TMPDIR`.

mod child;
mod samples;
mod support;

mod adaptive;
mod address_space;
mod backup;
mod batches;
mod btree;
mod compact;
mod conformance;
mod costs;
mod damage;
mod dram;
mod dump;
mod elf;
mod embedded;
mod every_kind;
mod file_systems;
mod format;
mod kill;
mod large_commits;
mod limits;
mod linearizability;
mod locking;
mod many_maps;
mod memory_budget;
mod meter;
mod no_space;
mod nv;
mod opening;
mod panics;
mod queues;
mod ranges;
mod reentry;
mod reopening;
mod rot;
mod salvage;
mod scans;
mod shrinking;
mod space;
mod threads;
mod transactions;
mod types;
mod unread_records;
mod vlab;
