//! The Gregorian calendar for the years 0 to 9999, in days from 1970-01-01.
//!
//! Not `jiff`: its dates end with 9999, and a `Cell` with any later day must still be displayed.

use std::ops::RangeInclusive;

pub(super) const DAY_SECONDS: i64 = 86_400;
pub(super) const SECOND_NANOS: u32 = 1_000_000_000;
pub(super) const DAY_NANOS: u64 = DAY_SECONDS as u64 * SECOND_NANOS as u64;
pub(super) const DAYS: RangeInclusive<i64> = new_year(0)..=new_year(10_000) - 1;

const fn new_year(year: i64) -> i64 {
    let before = year - 1;
    let leap_days = before.div_euclid(4) - before.div_euclid(100) + before.div_euclid(400);
    before * 365 + leap_days - 719_162
}

fn month_lengths(year: i64) -> [i64; 12] {
    let february = 28 + new_year(year + 1) - new_year(year) - 365;
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

/// `None` unless there is such a day.
pub(super) fn days(year: u32, month: u32, day: u32) -> Option<i32> {
    let (lengths, month) = (month_lengths(year.into()), month.checked_sub(1)? as usize);
    let exists = year <= 9999 && (1..=*lengths.get(month)?).contains(&day.into());
    exists.then(|| {
        (new_year(year.into()) + lengths[..month].iter().sum::<i64>() + i64::from(day) - 1) as i32
    })
}

/// The year, month and day.
pub(super) fn civil(days: i64) -> (i64, u32, i64) {
    // 400 years have 146,097 days, and the estimate is off by at most one.
    let mut year = 1971 + (days * 400).div_euclid(146_097);
    while new_year(year) > days {
        year -= 1;
    }
    let (mut month, mut day) = (1, days - new_year(year));
    for length in month_lengths(year) {
        if day < length {
            break;
        }
        (month, day) = (month + 1, day - length);
    }
    (year, month, day + 1)
}
