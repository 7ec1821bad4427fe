//! The limits that can refuse a mapping, and which of them did.

use std::{fs, io};

use rustix::process::{Resource, getrlimit};

/// Each limit, the field of `/proc/self/statm` that counts against it, and its name.
const LIMITS: [(Resource, usize, &str); 2] = [
    (Resource::As, 0, "address space (`ulimit -v`)"),
    (Resource::Data, 5, "private memory (`ulimit -d`)"),
];

fn field(path: &str, index: usize) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.split_whitespace().nth(index)?.parse().ok()
}

fn refusal(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::OutOfMemory, cause.into())
}

pub(crate) fn is_address_space_limited() -> bool {
    getrlimit(Resource::As).current.is_some()
}

/// Fails unless the process can map `bytes` more, and still has `spare` for the rest of the program,
/// or else a quarter of its limit. Only `private` memory counts against the limit on data.
pub(crate) fn ensure_room(bytes: u64, spare: u64, private: bool) -> io::Result<()> {
    for (resource, index, name) in &LIMITS[..1 + usize::from(private)] {
        let Some(limit) = getrlimit(*resource).current else {
            continue;
        };
        let pages = field("/proc/self/statm", *index).unwrap_or(0);
        let used = pages * rustix::param::page_size() as u64;
        if used.saturating_add(bytes) > limit - spare.min(limit / 4) {
            return Err(refusal(format!(
                "the process may have {limit} bytes of {name}, and has {used}"
            )));
        }
    }
    Ok(())
}

/// Says why the kernel had no memory for a mapping of `bytes` more, if a setting is to blame.
pub(crate) fn explain(bytes: u64) -> Option<io::Error> {
    if let Err(limited) = ensure_room(bytes, 0, true) {
        return Some(limited);
    }
    let maps = fs::read("/proc/self/maps").unwrap_or_default();
    let mappings = maps.iter().filter(|&&byte| byte == b'\n').count() as u64;
    if field("/proc/sys/vm/max_map_count", 0).is_some_and(|most| mappings + 4 >= most) {
        return Some(refusal(format!(
            "the process has {mappings} mappings, which is all that vm.max_map_count allows"
        )));
    }
    (field("/proc/sys/vm/overcommit_memory", 0) == Some(2))
        .then(|| refusal("with vm.overcommit_memory=2 the system has no more memory to promise"))
}
