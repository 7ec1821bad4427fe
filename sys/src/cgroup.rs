//! The memory that the process's control groups allow it.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

/// The lowest limit of the process's group and those above it, if any has one. It is read once.
pub fn memory_limit() -> Option<u64> {
    static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
        lowest_limit(
            &fs::read_to_string("/proc/self/cgroup").ok()?,
            Path::new("/sys/fs/cgroup"),
        )
    });
    *LIMIT
}

/// That limit or the machine's memory, whichever is less.
pub fn usable_memory() -> u64 {
    let machine = rustix::system::sysinfo();
    let bytes = machine.totalram.saturating_mul(machine.mem_unit.into());
    memory_limit().map_or(bytes, |limit| limit.min(bytes))
}

fn lowest_limit(memberships: &str, root: &Path) -> Option<u64> {
    let of_membership = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.into(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        // A container may see its own group as the root, so missing levels are skipped.
        let levels = Path::new(group.trim_start_matches('/')).ancestors();
        levels
            .filter_map(|level| {
                fs::read_to_string(root.join(level).join(file))
                    .ok()?
                    .trim()
                    .parse()
                    .ok()
            })
            .min()
    };
    memberships.lines().filter_map(of_membership).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_any_level_and_either_version_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("a/memory.max", "500\n"),
            ("a/b/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "300\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        assert_eq!(lowest_limit("0::/a/b\n", root.path()), Some(500));
        assert_eq!(
            lowest_limit("4:cpu,memory:/elsewhere\n0::/a\n", root.path()),
            Some(300)
        );
        assert_eq!(lowest_limit("3:pids:/a\n0::/\n", root.path()), None);
    }
}
