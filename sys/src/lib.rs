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

mod address_space;
pub mod cgroup;
pub mod cpu;
pub mod extents;
pub mod file;
pub mod fork;
mod mapping;
mod memory_limits;
mod reader;
mod reservation;
pub mod sysfs;
pub mod view;

pub use mapping::{Mapping, Sharing};
pub use reader::Reader;
pub use reservation::HUGE_PAGE_BYTES;

/// A number that changes every few milliseconds, and costs no system call to read.
#[inline]
pub fn clock_tick() -> u64 {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::MonotonicCoarse);
    (now.tv_sec as u64) << 30 | now.tv_nsec as u64
}

/// How many of this thread's page faults have had to wait for a disk.
pub fn major_faults() -> u64 {
    // SAFETY: zeroes are a valid `rusage`, and the call writes no more than that one.
    let usage = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    usage.ru_majflt as u64
}

/// The size of the system's pages.
pub fn page_bytes() -> u64 {
    rustix::param::page_size() as u64
}
