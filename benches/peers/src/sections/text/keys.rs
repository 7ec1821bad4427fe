//! The keys of each row: distinct, and in random order.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;

const HOSTS: usize = 300;
const SECTIONS: [&str; 8] = [
    "articles",
    "products",
    "users",
    "images",
    "docs/reference",
    "search",
    "blog",
    "api/v2/items",
];

pub fn words(file: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(file).with_context(|| {
        format!(
            "reading {}; install wamerican-huge, or pass --words",
            file.display()
        )
    })?;
    let mut words: Vec<&str> = text.lines().filter(|word| !word.is_empty()).collect();
    words.sort_unstable();
    words.dedup();
    Rng::with_seed(1).shuffle(&mut words);
    Ok(words.into_iter().map(String::from).collect())
}

/// Such as `https://www.qzvtkam.example/docs/reference/2019/hwopd-48213`.
pub fn urls(count: usize) -> Vec<String> {
    let mut rng = Rng::with_seed(2);
    let name = |rng: &mut Rng| String::from_iter((0..rng.usize(5..12)).map(|_| rng.lowercase()));
    let hosts = Vec::from_iter((0..HOSTS).map(|_| name(&mut rng)));
    let mut known = HashSet::new();
    let drawn = std::iter::repeat_with(|| {
        let (host, section) = (
            &hosts[rng.usize(..HOSTS)],
            SECTIONS[rng.usize(..SECTIONS.len())],
        );
        let (year, page, id) = (rng.u32(2015..2026), name(&mut rng), rng.u32(..100_000));
        format!("https://www.{host}.example/{section}/{year}/{page}-{id}")
    });
    drawn
        .filter(|url| known.insert(url.clone()))
        .take(count)
        .collect()
}

/// 24 random bytes each.
pub fn random(count: usize) -> Vec<Vec<u8>> {
    let mut rng = Rng::with_seed(3);
    (0..count)
        .map(|_| Vec::from_iter((0..24).map(|_| rng.u8(..))))
        .collect()
}
