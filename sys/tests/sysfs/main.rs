//! The probes against a mock sysfs tree, whole and garbled.

mod bad_blocks;
mod dax;
mod deep_flush;
mod persistence;
mod shutdowns;
mod tree;
