//! All the unsafe code of `remanent`, behind safe, bounds-checked types.
//!
//! Mapped memory is reached only as atomics or through `asm!`, so neither a racing thread nor any
//! file content can cause undefined behaviour. This crate is an internal part of `remanent`, which
//! pins its exact version; its interface may change with any release.

#[cfg(not(all(
    target_os = "linux",
    target_pointer_width = "64",
    target_endian = "little"
)))]
compile_error!(
    "remanent needs 64-bit little-endian Linux: pools are mapped, and read as native words"
);

pub mod cpu;
pub mod file;
mod mapping;
mod reader;
pub mod sysfs;
pub mod view;

pub use mapping::{HUGE_PAGE_BYTES, Mapping, Sharing};
pub use reader::Reader;
