//! Restores arbitrary text. A refusal must leave the pool empty, and whatever is accepted must
//! survive a reopen and another round trip.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use remanent::{Engine, Pool};
use remanent_fuzz::{Scratch, dumped, image, options};

static EMPTY: LazyLock<Vec<u8>> = LazyLock::new(|| image(false, false, |_| ()));

fn open(file: &Scratch) -> Pool {
    options(false).open(file.path()).unwrap()
}

/// The first byte chooses how much of a valid frame surrounds the rest.
fn framed(switches: u8, body: &[u8]) -> Vec<u8> {
    let engines = Engine::all();
    let engine = &engines[usize::from(switches >> 4) % engines.len()];
    let types =
        ["[u8]\t\t[u8]\t", "u32\t4\t()\t0", "u32\t4\tstr\t"][usize::from(switches >> 2) % 3];
    let start = match switches % 4 {
        0 => return body.to_vec(),
        1 => "remanent-dump\t1\n".to_owned(),
        _ => format!("remanent-dump\t1\nmap\tname\t{engine}\t{types}\n"),
    };
    let entries = body
        .split(|&byte| byte == b'\n')
        .filter(|line| line.starts_with(b"\t"))
        .count();
    [
        start.as_bytes(),
        body,
        format!("\nend\t{entries}\n").as_bytes(),
    ]
    .concat()
}

fuzz_target!(|input: &[u8]| {
    let Some((&switches, body)) = input.split_first() else {
        return;
    };
    let file = Scratch::holding(&EMPTY);
    let pool = open(&file);
    let restored = pool.restore(&framed(switches, body)[..]);
    pool.check().unwrap();
    if restored.is_err() {
        return assert!(pool.indexes().is_empty());
    }
    drop(pool);
    let text = dumped(&open(&file)).unwrap();
    let second_file = Scratch::holding(&EMPTY);
    let second = open(&second_file);
    second.restore(&text[..]).unwrap();
    assert_eq!(dumped(&second).unwrap(), text);
});
