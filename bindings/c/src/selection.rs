//! Which keys a scan or a count covers.

use std::ffi::c_uint;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::constants::{GE, GT, LE, LT, PREFIX, REVERSE};
use crate::edge;
use crate::status::{Failure, Outcome};

#[derive(Clone, Copy)]
pub enum Keys<'a> {
    Range(Bound<&'a [u8]>, Bound<&'a [u8]>),
    Prefix(&'a [u8]),
}

#[derive(Clone, Copy)]
pub struct Selection<'a> {
    pub keys: Keys<'a>,
    pub is_reversed: bool,
}

impl<'a> Selection<'a> {
    /// The empty string is a key like any other, so only a flag can say that there is a bound.
    pub fn new(flags: c_uint, low: &'a [u8], high: &'a [u8]) -> Outcome<Self> {
        edge::allow_flags(flags, GE | GT | LE | LT | PREFIX | REVERSE)?;
        let upper = match flags & (LE | LT) {
            LE => Included(high),
            LT => Excluded(high),
            0 if high.is_empty() => Unbounded,
            _ => {
                return Err(Failure::invalid(
                    "`high` needs exactly one of REMANENT_LE and REMANENT_LT",
                ));
            }
        };
        let keys = match flags & (GE | GT | PREFIX) {
            GE => Keys::Range(Included(low), upper),
            GT => Keys::Range(Excluded(low), upper),
            0 if low.is_empty() => Keys::Range(Unbounded, upper),
            PREFIX if upper == Unbounded => Keys::Prefix(low),
            PREFIX => return Err(Failure::invalid("REMANENT_PREFIX takes no `high`")),
            _ => {
                return Err(Failure::invalid(
                    "`low` needs exactly one of REMANENT_GE, REMANENT_GT and REMANENT_PREFIX",
                ));
            }
        };
        let is_reversed = flags & REVERSE != 0;
        Ok(Self { keys, is_reversed })
    }
}
