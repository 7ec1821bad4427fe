//! Numbers of bytes, as people write them.

use remanent::MIN_POOL_BYTES;

/// A whole number, with or without a unit that is a power of 1024.
pub fn bytes(text: &str) -> Result<u64, String> {
    const FORM: &str = "expected a whole number of bytes, or one with K, M, G or T, such as 64M";
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = &text[..text.len() - unit.len()];
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        _ if digits.is_empty() => return Err(FORM.to_owned()),
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return Err(FORM.to_owned()),
    };
    let number = digits.parse::<u64>().ok();
    number
        .and_then(|number| number.checked_mul(1 << shift))
        .ok_or_else(|| "too large".to_owned())
}

/// The size of a pool.
pub fn pool_bytes(text: &str) -> Result<u64, String> {
    match bytes(text)? {
        bytes @ MIN_POOL_BYTES.. => Ok(bytes),
        _ => Err(format!("the smallest pool is {}K", MIN_POOL_BYTES >> 10)),
    }
}
