//! Reading single files, links and directories of sysfs. Every failure is `None` or an empty list.

use std::fs;
use std::path::{Component, Path, PathBuf};

pub(super) fn text(path: &Path) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

pub(super) fn number(path: &Path) -> Option<u64> {
    text(path)?.parse().ok()
}

/// A physical address, which the kernel prints in hexadecimal.
pub(super) fn address(path: &Path) -> Option<u64> {
    u64::from_str_radix(text(path)?.strip_prefix("0x")?, 16).ok()
}

/// Where a link leads. Links in sysfs pass through no other link, so one system call resolves
/// them, where `canonicalize` makes one for each component.
pub(super) fn follow(link: &Path) -> Option<PathBuf> {
    let mut path = link.parent()?.to_owned();
    for component in fs::read_link(link).ok()?.components() {
        if component == Component::ParentDir {
            path.pop();
        } else {
            path.push(component);
        }
    }
    Some(path)
}

/// Whether the last component is `stem` and a number.
pub(super) fn is_numbered(path: &Path, stem: &str) -> bool {
    let suffix = path
        .file_name()
        .and_then(|name| name.to_str()?.strip_prefix(stem));
    suffix.is_some_and(|digits| digits.parse::<u32>().is_ok())
}

/// The entries of a directory, sorted as text.
pub(super) fn entries(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// The entries of a directory named `stem` and a number, sorted as text: 10 comes before 2.
pub(super) fn numbered(directory: &Path, stem: &str) -> Vec<PathBuf> {
    let mut paths = entries(directory);
    paths.retain(|path| is_numbered(path, stem));
    paths
}
