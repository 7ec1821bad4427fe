//! The currency or percent sign beside a number.

/// Currencies that are written in letters. A space must set them apart, since `CAD100` may be a code.
const WORDS: [&str; 24] = [
    "AUD", "BRL", "CAD", "CHF", "CNY", "CZK", "DKK", "EUR", "GBP", "HKD", "HUF", "INR", "JPY",
    "KRW", "MXN", "NOK", "NZD", "PLN", "SEK", "USD", "Ft", "Kč", "kr", "zł",
];

fn is_currency(c: char) -> bool {
    matches!(c, '$' | '¢'..='¥' | '฿' | '元' | '円' | '\u{20a0}'..='\u{20c0}' | '￥')
}

/// Whether the currency's countries write a decimal point, so that `$1,200` is over a thousand.
pub(super) fn implies_point(unit: &str) -> bool {
    matches!(
        unit,
        "$" | "US$" | "USD" | "£" | "GBP" | "¥" | "￥" | "円" | "₹" | "₩"
    )
}

/// The currency that `text` starts with, such as `€` or `US$`, and the rest.
pub(super) fn leading(text: &str) -> Option<(&str, &str)> {
    let after_letters = text.trim_start_matches(|c: char| c.is_ascii_uppercase());
    let has_country = text.len() - after_letters.len() <= 2;
    let rest = (after_letters.strip_prefix('$').filter(|_| has_country))
        .or_else(|| text.strip_prefix(is_currency));
    let (unit, rest) = match rest {
        Some(rest) => text.split_at(text.len() - rest.len()),
        None => (text.split_once(char::is_whitespace)).filter(|(word, _)| WORDS.contains(word))?,
    };
    Some((unit, rest.trim_start()))
}

/// The currency or percent sign that `text` ends with, and the rest.
pub(super) fn trailing(text: &str) -> Option<(&str, &str)> {
    let (rest, unit) = match text.strip_suffix(|c| c == '%' || is_currency(c)) {
        Some(rest) => text.split_at(rest.len()),
        None => (text.rsplit_once(char::is_whitespace)).filter(|(_, word)| WORDS.contains(word))?,
    };
    Some((unit, rest.trim_end()))
}
