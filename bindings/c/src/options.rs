//! The options of a pool as text. Unlike a C structure, that can grow without breaking a program.

use std::time::Duration;

use remanent::{Options, Pool};

use crate::status::{Failure, Outcome};

const NAMES: &str = "medium, max_size, initial_size, memory_budget, version_budget, \
                     wait_for_lock_ms, deferred, strict or accept_unsafe_shutdown";

/// Reads `name=value` pairs between commas. Of two with one name, the last holds.
pub fn parse(text: &str) -> Outcome<Options> {
    let mut pairs = (text.split(',').map(str::trim)).filter(|pair| !pair.is_empty());
    pairs.try_fold(Pool::options(), apply)
}

fn apply(options: Options, pair: &str) -> Outcome<Options> {
    let refuse = |expected| Failure::invalid(format!("option {pair:?}: expected {expected}"));
    let (name, value) = pair.split_once('=').ok_or_else(|| refuse("name=value"))?;
    let (name, value) = (name.trim(), value.trim());
    let size = || bytes(value).ok_or_else(|| refuse("a number of bytes, such as 65536 or 64M"));
    let switch = || value.parse().map_err(|_| refuse("true or false"));
    Ok(match name {
        "medium" => options.medium(value.parse()?),
        "max_size" => options.max_size(size()?),
        "initial_size" => options.initial_size(size()?),
        "memory_budget" => options.memory_budget(size()?),
        "version_budget" => options.version_budget(size()?),
        "wait_for_lock_ms" => {
            let millis = value.parse().map_err(|_| refuse("a whole number"))?;
            options.wait_for_lock(Duration::from_millis(millis))
        }
        "deferred" => options.deferred(switch()?),
        "strict" => options.strict(switch()?),
        "accept_unsafe_shutdown" => options.accept_unsafe_shutdown(switch()?),
        _ => {
            let message = format!("unknown option {name:?}; use {NAMES}");
            return Err(Failure::invalid(message));
        }
    })
}

fn bytes(text: &str) -> Option<u64> {
    let (digits, shift) = [('K', 10), ('M', 20), ('G', 30), ('T', 40)]
        .into_iter()
        .find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)))
        .unwrap_or((text, 0));
    digits.parse::<u64>().ok()?.checked_mul(1 << shift)
}

#[cfg(test)]
mod tests {
    use remanent::Medium;

    use super::*;

    #[test]
    fn each_name_sets_its_own_option() {
        let new = Pool::options;
        for (text, expected) in [
            (" , ", new()),
            ("medium=dax, medium = file,", new().medium(Medium::File)),
            ("max_size=3T", new().max_size(3 << 40)),
            ("initial_size=3G", new().initial_size(3 << 30)),
            ("memory_budget=3M", new().memory_budget(3 << 20)),
            ("version_budget=3K", new().version_budget(3 << 10)),
            (
                "wait_for_lock_ms=2000",
                new().wait_for_lock(Duration::from_secs(2)),
            ),
            ("deferred=true,strict=false", new().deferred(true)),
            ("strict=true,max_size=7", new().strict(true).max_size(7)),
            (
                "accept_unsafe_shutdown=true",
                new().accept_unsafe_shutdown(true),
            ),
        ] {
            let parsed = parse(text).unwrap();
            assert_eq!(format!("{parsed:?}"), format!("{expected:?}"), "{text}");
        }
    }
}
