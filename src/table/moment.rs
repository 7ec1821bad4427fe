//! Dates and times as people write them.

use super::calendar::{self, DAY_SECONDS, SECOND_NANOS};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// From that of 1970-01-01.
const WEEKDAYS: [&str; 7] = [
    "thursday",
    "friday",
    "saturday",
    "sunday",
    "monday",
    "tuesday",
    "wednesday",
];

/// Which of `names` starts with `word`, of three letters or more.
fn position(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| {
        (name.get(..word.len().max(3))).is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

/// How `01/02/03` is read: the letters `d`, `m` and `y` in some order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct DateOrder(pub [u8; 3]);

impl DateOrder {
    pub const DMY: Self = Self(*b"dmy");
    pub const MDY: Self = Self(*b"mdy");
    pub const YMD: Self = Self(*b"ymd");

    fn place(self, letter: u8) -> usize {
        usize::from(self.0[1] == letter) + 2 * usize::from(self.0[2] == letter)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Moment {
    /// From 1970-01-01T00:00:00, in UTC if a zone was given.
    pub seconds: i64,
    pub nanos: u32,
    pub has_time: bool,
    pub has_zone: bool,
    /// Whether the century was left out, and the year taken to be in 1969 to 2068.
    pub has_short_year: bool,
}

/// A time of day, in nanoseconds. `text` must be trimmed.
pub(super) fn read_time(text: &str) -> Option<u64> {
    let mut rest = Unread(text);
    let (seconds, nanos) = rest.time()?;
    (rest.0.is_empty()).then(|| u64::from(seconds) * u64::from(SECOND_NANOS) + u64::from(nanos))
}

/// A date, perhaps with a time and a zone. `text` must be trimmed.
pub(super) fn read(text: &str, order: DateOrder) -> Option<Moment> {
    let mut rest = Unread(text);
    let weekday = rest.weekday();
    let (days, has_short_year) = rest.date(order)?;
    if weekday.is_some_and(|it| it != days.rem_euclid(7) as usize) {
        return None;
    }
    let mut moment = Moment {
        seconds: i64::from(days) * DAY_SECONDS,
        nanos: 0,
        has_time: !rest.0.is_empty(),
        has_zone: false,
        has_short_year,
    };
    if moment.has_time {
        rest.take(|c| "Tt, ".contains(c));
        let (seconds, nanos) = rest.time()?;
        rest.take(char::is_whitespace);
        moment.has_zone = !rest.0.is_empty();
        moment.seconds += i64::from(seconds) - if moment.has_zone { rest.zone()? } else { 0 };
        moment.nanos = nanos;
    }
    let in_range = calendar::DAYS.contains(&moment.seconds.div_euclid(DAY_SECONDS));
    (rest.0.is_empty() && in_range).then_some(moment)
}

#[derive(Clone, Copy)]
enum Part {
    /// A number and how many digits it has.
    Number(u32, usize),
    Month(u32),
}

/// The text that is still to be read.
struct Unread<'a>(&'a str);

impl<'a> Unread<'a> {
    fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.0.find(|c| !wanted(c)).unwrap_or(self.0.len());
        let taken;
        (taken, self.0) = self.0.split_at(end);
        taken
    }

    fn eat(&mut self, word: &str) -> bool {
        let split = self.0.split_at_checked(word.len());
        let found = split.filter(|(start, _)| start.eq_ignore_ascii_case(word));
        found.inspect(|(_, rest)| self.0 = rest).is_some()
    }

    fn number(&mut self) -> Option<(u32, usize)> {
        let digits = self.take(|c| c.is_ascii_digit());
        Some((digits.parse().ok()?, digits.len()))
    }

    fn sixtieths(&mut self) -> Option<u32> {
        let (value, digits) = self.number()?;
        (digits == 2 && value < 60).then_some(value)
    }

    fn part(&mut self) -> Option<Part> {
        let word = self.take(|c| c.is_ascii_alphabetic());
        if word.is_empty() {
            let (value, digits) = self.number()?;
            let _ = ["st", "nd", "rd", "th"].iter().any(|it| self.eat(it));
            return Some(Part::Number(value, digits));
        }
        Some(Part::Month(position(&MONTHS, word)? as u32 + 1))
    }

    /// Takes the name of a day, if one comes next.
    fn weekday(&mut self) -> Option<usize> {
        let mut rest = Unread(self.0);
        let weekday = position(&WEEKDAYS, rest.take(|c| c.is_ascii_alphabetic()))?;
        rest.take(|c| "., ".contains(c));
        *self = rest;
        Some(weekday)
    }

    /// A number, and the sign of its unit.
    fn counted(&mut self, unit: &str) -> Option<u32> {
        let (value, _) = self.number()?;
        self.eat(unit).then_some(value)
    }

    /// The day, and whether its year has only two digits.
    fn date(&mut self, order: DateOrder) -> Option<(i32, bool)> {
        use Part::{Month, Number};
        let is_separator = |c| "-/., ".contains(c);
        let first = self.part()?;
        let full = |year, month, day| Some((calendar::days(year, month, day)?, false));
        match first {
            Number(all, 8) => return full(all / 10_000, all / 100 % 100, all % 100),
            Number(year, 4) if self.eat("年") => {
                return full(year, self.counted("月")?, self.counted("日")?);
            }
            _ => {}
        }
        let gap = self.take(is_separator);
        let (second, next_gap) = (self.part()?, self.take(is_separator));
        let is_regular = gap == next_gap && matches!(gap.trim_end(), "-" | "/" | ".");
        let parts = [first, second, self.part()?];
        let [year, month, day] = b"ymd".map(|letter| order.place(letter));
        // What the text itself shows comes before the order that was asked for.
        let places = match parts {
            [Number(_, 4), Month(_), _] => [0, 1, 2],
            [Number(..), Month(_), Number(_, 2)] if year < day => [0, 1, 2],
            [_, Month(_), _] => [2, 1, 0],
            [Month(_), Number(_, 2), Number(_, ..=2)] if [month, year] == [0, 1] => [1, 0, 2],
            [Month(_), ..] => [2, 0, 1],
            [Number(..), Number(..), Number(..)] if !is_regular => return None,
            [Number(_, 4), ..] if year != 0 => [0, 1, 2],
            _ => [year, month, day],
        };
        let [
            Number(year, digits),
            Number(month, ..=2) | Month(month),
            Number(day, ..=2),
        ] = places.map(|place| parts[place])
        else {
            return None;
        };
        let year = match digits {
            4 => year,
            2 if year < 69 => 2000 + year,
            2 => 1900 + year,
            _ => return None,
        };
        Some((calendar::days(year, month, day)?, digits == 2))
    }

    /// Seconds from midnight, and nanoseconds.
    fn time(&mut self) -> Option<(u32, u32)> {
        let (mut hour, _) = self.number().filter(|&(_, digits)| digits <= 2)?;
        let minute = self.eat(":").then(|| self.sixtieths())??;
        let (mut second, mut nanos) = (0, 0);
        if self.eat(":") {
            second = self.sixtieths()?;
            if self.eat(".") || self.eat(",") {
                let (fraction, digits) = self.number()?;
                nanos = fraction * 10_u32.pow(9_usize.checked_sub(digits)? as u32);
            }
        }
        self.take(char::is_whitespace);
        let afternoon = self.eat("pm") || self.eat("p.m.");
        if afternoon || self.eat("am") || self.eat("a.m.") {
            hour = (1..=12).contains(&hour).then_some(hour % 12)? + 12 * u32::from(afternoon);
        }
        (hour < 24).then_some((hour * 3600 + minute * 60 + second, nanos))
    }

    /// Seconds ahead of UTC.
    fn zone(&mut self) -> Option<i64> {
        if self.eat("z") || ((self.eat("utc") || self.eat("gmt")) && self.0.is_empty()) {
            return Some(0);
        }
        let sign = if self.eat("-") {
            -1
        } else {
            self.eat("+").then_some(1)?
        };
        let (hours, minutes) = match self.number()? {
            (both, 4) => (both / 100, both % 100),
            (hours, ..=2) if self.eat(":") => (hours, self.sixtieths()?),
            (hours, ..=2) => (hours, 0),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then(|| sign * i64::from(hours * 3600 + minutes * 60))
    }
}
