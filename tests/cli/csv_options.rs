//! The options that say how a file is written.

use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1251};

use crate::sandbox::Sandbox;

/// Both verbs read `file` as the rows `a` and `b`, with these values.
#[track_caller]
fn assert_read(file: impl AsRef<[u8]>, [key, value]: [&str; 2], flags: &str, [a, b]: [&str; 2]) {
    let dir = Sandbox::new();
    dir.index(&file, &format!("--columns {key},{value} {flags}"))
        .ok();
    assert_eq!(
        dir.ok("query p t"),
        format!("row,{key},{value}\n1,a,{a}\n2,b,{b}\n")
    );
    dir.pipe(
        &format!("load p m - --key {key} --value {value} {flags}"),
        &file,
    )
    .ok();
    assert_eq!(dir.ok("scan p m"), format!("a,{a}\nb,{b}\n"));
}

#[test]
fn a_delimiter_is_a_character_or_its_name() {
    for (name, separator) in [
        (":", ":"),
        ("tab", "\t"),
        ("\\t", "\t"),
        ("space", " "),
        ("\x1f", "\x1f"),
    ] {
        let file = "k,v\n\"a\",x;y\nb,\n".replace(',', separator);
        assert_read(
            file,
            ["k", "v"],
            &format!("--delimiter {name}"),
            ["x;y", ""],
        );
    }
}

#[test]
fn an_encoding_can_be_named() {
    for (name, encoding, text) in [
        ("windows-1251", WINDOWS_1251, "Привет"),
        ("CP932", SHIFT_JIS, "表ポ"),
        ("gbk", GBK, "中文"),
    ] {
        let file = format!("k|v\na|{text}\nb|z\n");
        assert_read(
            encoding.encode(&file).0,
            ["k", "v"],
            &format!("--encoding {name}"),
            [text, "z"],
        );
    }
    assert_read(
        "k,v\na,x\0y\nb,z\n",
        ["k", "v"],
        "--encoding utf8",
        ["x\0y", "z"],
    );
    Sandbox::new()
        .index(b"k\na\n\xe9\n", "--columns k --encoding utf-8")
        .fails(2, "line 3: the text is not valid UTF-8");
}

#[test]
fn skipped_lines_are_not_looked_at_but_are_counted() {
    let top = "\"never closed\r\nk,v\r\n";
    assert_read(
        format!("{top}k,v\na,1\nb,2\n"),
        ["k", "v"],
        "--skip 2",
        ["1", "2"],
    );
    assert_read(
        format!("{top}a,1\nb,2\n"),
        ["1", "2"],
        "--skip 2 --no-header",
        ["1", "2"],
    );
    let dir = Sandbox::new();
    dir.index(format!("{top}k,v\na\n"), "--columns k --skip 2")
        .fails(2, "line 4: the row has 1 field");
    dir.index(top, "--columns k --skip 99999999999")
        .fails(2, "no header row");
}

#[test]
fn without_a_header_columns_are_numbered() {
    assert_read("x;a\ny,z;b\n", ["2", "1"], "--no-header", ["x", "\"y,z\""]);
    let dir = Sandbox::new();
    dir.index("a;1,5\n", "--columns 1 --no-header")
        .ok()
        .notes("if it is ';', use --delimiter");
    for column in ["0", "3", "name"] {
        dir.index("a,b\n", &format!("--columns {column} --no-header"))
            .fails(2, "numbered from 1 to 2");
    }
    dir.index("a,b\nc\n", "--columns 1 --no-header")
        .fails(2, "line 2: the row has 1 field, but the rows above");
}

#[test]
fn missing_names_what_stands_for_nothing() {
    assert_read(
        "k,v\na, ?\nb,-999\n",
        ["k", "v"],
        "--missing ? --missing -999",
        ["", ""],
    );
    let dir = Sandbox::new();
    dir.index(
        "x,n\n5,a\n?,b\n10,c\n",
        "--columns x --type x=integer --missing ?",
    )
    .ok()
    .notes("x: integer, 1 missing");
    dir.pipe("load p m - --key k --missing ?", "k,v,w\na,?,é?\n")
        .ok();
    assert_eq!(dir.ok("get p m a"), "a,,é?\n");
}

#[test]
fn a_bad_option_says_what_would_be_right() {
    let dir = Sandbox::new();
    for (flag, cause) in [
        ("--delimiter ab", "one ASCII character"),
        ("--delimiter é", "one ASCII character"),
        ("--delimiter \"", "cannot separate"),
        ("--encoding ebcdic", "windows-1252"),
        ("--skip many", "--skip"),
    ] {
        dir.index("k\n", &format!("--columns k {flag}"))
            .fails(2, cause);
    }
}
