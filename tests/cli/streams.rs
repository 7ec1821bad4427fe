//! What goes to stdout and stderr, and what happens when they fail.

use std::fs::File;
use std::io;

use crate::sandbox::{Ran, Sandbox};

const AWKWARD: &str = "\x1b[31m\"a\",\r\n\u{9b}\u{202e}";

fn assert_inert(text: &str) {
    assert!(
        !text.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']),
        "{text:?}"
    );
}

#[test]
fn piped_data_is_exact() {
    let dir = Sandbox::new();
    dir.ok(&format!("put p m {AWKWARD} {AWKWARD}"));
    assert_eq!(
        dir.ok(&format!("get p m {AWKWARD}")),
        format!("{AWKWARD}\n")
    );
    let rows = dir.ok("scan p m");
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(rows.as_bytes());
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    assert_eq!(records, [vec![AWKWARD, AWKWARD]]);
}

#[test]
fn messages_and_listings_escape_control_characters() {
    let dir = Sandbox::new();
    dir.ok(&format!("put p {AWKWARD} a 1"));
    for (line, status) in [
        (format!("get p {AWKWARD} {AWKWARD}"), 1),
        ("get p other a".to_owned(), 2),
        (format!("info {AWKWARD}"), 2),
        (format!("info p --medium {AWKWARD}"), 2),
    ] {
        let ran = dir.run(&line);
        ran.fails(status, "\\u{9b}");
        assert_inert(&ran.stderr);
    }
    assert_inert(&dir.ok("info p"));
    assert_inert(&dir.ok("dump p"));
    let json = dir.ok("info p --json");
    assert_inert(&json);
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["indexes"][0]["name"], AWKWARD);
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    for line in ["get p m a", "scan p m", "info p", "check p", "dump p"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let ran = Ran::from(dir.command(line).stdout(writer).output().unwrap());
        assert_eq!(ran.ok().stderr, "", "{line}");

        if let Ok(full) = File::options().write(true).open("/dev/full") {
            Ran::from(dir.command(line).stdout(full).output().unwrap()).fails(2, "space");
        }
    }
}

#[test]
fn a_usage_error_is_one_line() {
    let dir = Sandbox::new();
    dir.run("lod").fails(2, "'load'");
    dir.run("get p m").fails(2, "<KEY>");
    dir.run("scan p m --limit many").fails(2, "--limit");
    dir.run("info p --medium tape").fails(2, "emulated");
    assert!(dir.ok("--help").contains("Exit status"));
}
