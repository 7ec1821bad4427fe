//! The header's numbers, without their `REMANENT_`. Compiled programs hold them, so none may change.

use std::ffi::{c_int, c_uint};

macro_rules! constants {
    ($($type:ty { $($name:ident = $value:literal,)* })*) => {
        $($(pub const $name: $type = $value;)*)*

        #[cfg(test)]
        const ALL: &[(&str, i64)] = &[$($((stringify!($name), $value),)*)*];
    };
}

constants! {
    c_int {
        OK = 0,
        NOT_FOUND = 1,
        SHORT_BUFFER = 2,
        ERR_OTHER = -1,
        ERR_PANIC = -2,
        ERR_INVALID_INPUT = -3,
        ERR_IO = -4,
        ERR_NOT_A_POOL = -5,
        ERR_UNSUPPORTED_VERSION = -6,
        ERR_LOCKED = -7,
        ERR_READ_ONLY = -8,
        ERR_FULL = -9,
        ERR_TOO_LARGE = -10,
        ERR_TYPE_MISMATCH = -11,
        ERR_CORRUPT = -12,
        ERR_POISONED = -13,
        ERR_NO_INDEX = -14,
        ERR_NOT_DAX = -15,
        ERR_UNSAFE_SHUTDOWN = -16,
        ERR_FORKED = -17,
        ERR_UNDECODABLE = -18,
        ERR_CONFLICT = -19,
        ERR_SNAPSHOT_TOO_OLD = -20,
    }
    // No two flags share a bit, so one that is given to the wrong call is refused.
    c_uint {
        CREATE = 0x1,
        CREATE_NEW = 0x2,
        READ_ONLY = 0x4,
        U64_KEYS = 0x100,
        U64_VALUES = 0x200,
        MUST_EXIST = 0x400,
        GE = 0x10000,
        GT = 0x20000,
        LE = 0x40000,
        LT = 0x80000,
        PREFIX = 0x100000,
        REVERSE = 0x200000,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    fn definition(line: &str) -> Option<(&str, i64)> {
        let mut words = line.strip_prefix("#define REMANENT_")?.split_whitespace();
        let (name, value) = (words.next()?, words.next()?.trim_matches(['(', ')', 'u']));
        let value = match value.strip_prefix("0x") {
            Some(digits) => i64::from_str_radix(digits, 16),
            None => value.parse(),
        };
        Some((name, value.unwrap()))
    }

    #[test]
    fn the_header_has_the_same_numbers() {
        let header = include_str!("../include/remanent.h");
        let limits = [
            ("MAX_KEY_BYTES", remanent::MAX_KEY_BYTES as i64),
            ("MAX_VALUE_BYTES", remanent::MAX_VALUE_BYTES as i64),
            ("MAX_NAME_BYTES", remanent::MAX_NAME_BYTES as i64),
        ];
        assert_eq!(
            BTreeMap::from_iter(header.lines().filter_map(definition)),
            BTreeMap::from_iter(super::ALL.iter().copied().chain(limits))
        );
    }
}
