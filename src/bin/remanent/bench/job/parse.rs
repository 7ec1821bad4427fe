//! The forms of value that several keys share. An error says what was expected.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

pub type Parsed<T> = Result<T, String>;

pub fn from_str<T: FromStr<Err: Display>>(text: &str) -> Parsed<T> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

/// One of some words, in any letter case.
pub fn choice<T: Clone>(text: &str, choices: &[(&str, T)]) -> Parsed<T> {
    let found = choices.iter().find(|it| it.0.eq_ignore_ascii_case(text));
    found.map(|(_, value)| value.clone()).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("expected one of {}", names.join(", "))
    })
}

/// The digits and points at the start of `text`, and the rest in lower case.
fn with_unit(text: &str) -> (&str, String) {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    (&text[..text.len() - unit.len()], unit.to_ascii_lowercase())
}

/// A whole number, in which `k`, `m` and `g` are powers of 1000, as in `2.5m`.
pub fn count(text: &str, range: RangeInclusive<u64>) -> Parsed<u64> {
    let number = || {
        let (digits, unit) = with_unit(text);
        let zeros = 3 * ["", "k", "m", "g"].iter().position(|it| *it == unit)?;
        let (whole, decimals) = digits.split_once('.').unwrap_or((digits, ""));
        if whole.is_empty() || decimals.len() > zeros {
            return None;
        }
        format!("{whole}{decimals:0<zeros$}").parse().ok()
    };
    let (low, high) = (range.start(), range.end());
    match number() {
        Some(number) if range.contains(&number) => Ok(number),
        Some(_) if *high == u64::MAX => Err(format!("expected at least {low}")),
        Some(_) => Err(format!("expected {low} to {high}")),
        None => Err("expected a whole number such as 500, 10k or 2.5m, \
                     or a list of them with only spaces between"
            .to_owned()),
    }
}

pub fn any_count(text: &str) -> Parsed<u64> {
    count(text, 0..=u64::MAX)
}

/// Seconds, unless a unit follows.
pub fn duration(text: &str) -> Parsed<Duration> {
    let (digits, unit) = with_unit(text);
    let units = [
        ("", 1.0),
        ("ms", 1e-3),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
    ];
    let seconds = choice(&unit, &units).ok().zip(digits.parse::<f64>().ok());
    seconds
        .and_then(|(unit, number)| Duration::try_from_secs_f64(unit * number).ok())
        .ok_or_else(|| "expected a time such as 30, 500ms, 10s, 5m or 1h".to_owned())
}

/// A number that is neither negative nor absurd.
pub fn weight(text: &str) -> Parsed<f64> {
    let number = text.parse().ok().filter(|it| (0.0..=1e18).contains(it));
    number.ok_or_else(|| "expected a number of at least 0, such as 0.5 or 50".to_owned())
}

/// A part of a whole, as `5%` or `0.05`.
pub fn share(text: &str) -> Parsed<f64> {
    let share = match text.strip_suffix('%') {
        Some(percent) => weight(percent).map(|percent| percent / 100.0),
        None => weight(text),
    };
    let share = share.ok().filter(|share| *share > 0.0 && *share <= 1.0);
    share.ok_or_else(|| "expected a share above 0 and up to 100%, such as 5% or 0.05".to_owned())
}

/// `name:amount,name:amount`, in which a bare name has the amount 1.
pub fn amounts<N: Clone + PartialEq, A>(
    text: &str,
    names: &[(&str, N)],
    amount: impl Fn(&str) -> Parsed<A>,
) -> Parsed<Vec<(N, A)>> {
    let mut amounts = Vec::new();
    for part in text.split(',') {
        if part.is_empty() {
            return Err("put no space after a comma; spaces separate the values of a list".into());
        }
        let (word, number) = part.split_once([':', '=']).unwrap_or((part, "1"));
        let name = choice(word, names)?;
        if amounts.iter().any(|(known, _)| *known == name) {
            return Err(format!("{word} is there twice"));
        }
        amounts.push((name, amount(number)?));
    }
    Ok(amounts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_decimal_and_exact() {
        for (text, number) in [("0", 0), ("10K", 10_000), ("2.5m", 2_500_000)] {
            assert_eq!(any_count(text), Ok(number));
        }
        assert_eq!(any_count("18446744073709551615"), Ok(u64::MAX));
        for text in [
            "",
            "k",
            "-1",
            "1.000",
            "1,000",
            "1.2345k",
            "1..2k",
            "1e3",
            "99999999999g",
        ] {
            assert!(any_count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_are_seconds_unless_they_say_otherwise() {
        for (text, ms) in [("2", 2000), ("250ms", 250), ("1.5s", 1500), ("1m", 60_000)] {
            assert_eq!(duration(text), Ok(Duration::from_millis(ms)));
        }
        for text in ["", "s", "-1", "1,5", "1d", "999999999999999999999h"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
