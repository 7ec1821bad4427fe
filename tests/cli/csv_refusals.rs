//! A bad file is refused with its line and cause, and changes nothing.

use crate::sandbox::Sandbox;

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, flags: &str, cause: &str) {
    let dir = Sandbox::new();
    dir.write("in.csv", &file);
    dir.run(&format!("load p m in.csv {flags}")).fails(2, cause);
    dir.pipe(&format!("load p m - {flags}"), file)
        .fails(2, cause);
    assert_eq!(dir.files(), ["in.csv"]);
}

#[test]
fn quotes() {
    assert_refused("k,v\na,1\nb,\"2\nc,3\n", "--key k", "line 3: a quote opens");
    assert_refused("\"k,v\na,1\n", "--key k", "line 1: a quote opens");
    let closed_by_a_later_field = "k,v\na,\"1\nb,\"2\"\n";
    assert_refused(closed_by_a_later_field, "--key k", "line 2: a quoted field");
}

#[test]
fn ragged_rows() {
    for end in ["\n", "\r\n", "\r"] {
        let file = "k,v\na,\"1\n2\"\n\nb\n".replace('\n', end);
        assert_refused(file, "--key k", "line 5: the row has 1 field,");
    }
    assert_refused("k,v\na,1,2\n", "--key k", "line 2: the row has 3 fields");
    assert_refused("k\n1,2\n3,4\n", "--key k", "line 2: the row has 2 fields");
    let shifted = "k,name,note\n1,Ann,\n2,Smith, John,\n";
    assert_refused(shifted, "--key k", "line 3: the row has 4 fields");
}

#[test]
fn columns() {
    let listed = "no column named \"x\"; the columns are \"k\", \"v\"";
    assert_refused("k,v\na,1\n", "--key k --value x", listed);
    assert_refused("Title\nk;v\na;1,5\n", "--key x", listed);
    assert_refused("k,v,k\n1,2,3\n", "--key k", "line 1: duplicate column");
    assert_refused("k,x;k\n1,2;3\n", "--key k", "line 1: the separator could");
    assert_refused("", "--key k", "empty");
}

#[test]
fn a_data_row_is_not_taken_for_the_header() {
    for file in ["k,v\nx,1\ny,2\n", "k,v\na,1\n\nx,1\ny,2\n", "k\nx\ny\n"] {
        assert_refused(file, "--key x", "line 1: no column named \"x\"");
    }
}

#[test]
fn keys() {
    assert_refused(
        "k\n1\n-2\n",
        "--key k --key-type u64",
        "line 3: the key \"-2\"",
    );
    assert_refused(
        "k\n1.5\n",
        "--key k --key-type i64",
        "line 2: the key \"1.5\"",
    );
    let long = format!("k\n{}\n", "x".repeat(4097));
    assert_refused(long, "--key k", "line 2: the key has 4097 bytes");
}

#[test]
fn encodings() {
    assert_refused(
        b"k\n\xc3\xa9\n\xe9\n",
        "--key k",
        "line 3: the encoding is mixed",
    );
    assert_refused(
        b"k\n\xe9\n\xc3\xa9\n",
        "--key k",
        "line 3: the encoding is mixed",
    );
    assert_refused(b"k\n\x81\n", "--key k", "line 2: the text is neither");
    assert_refused(b"\xff\xfek\0\n\0a", "--key k", "line 2: the UTF-16 text");
    assert_refused(b"k\na\0b\n", "--key k", "line 2: a NUL byte");
    assert_refused(b"PK\x03\x04", "--key k", "zip archive");
}

#[test]
fn input_just_over_the_limits() {
    let file = format!("k,v\na,{}\n", "x".repeat((16 << 20) - 1));
    assert_refused(file, "--key k", "line 2: the record is longer");
    let file = format!("k{}\n", ",v".repeat(256));
    assert_refused(
        file,
        "--key k",
        "line 1: more columns than the limit of 256",
    );
}

#[test]
fn endless_records() {
    let dir = Sandbox::new();
    for (start, repeated) in [("", "x"), ("k,v\na,", " "), ("k,v\na,\"", "text\n")] {
        let ran = dir.feed("load p m - --key k", start.as_bytes(), repeated.as_bytes());
        ran.fails(2, "longer than the limit of 16 MiB");
    }
    assert!(dir.files().is_empty());
}

#[test]
fn a_fault_in_the_last_row_leaves_the_pool_as_it_was() {
    let dir = Sandbox::new();
    dir.ok("put p m a old");
    let before = dir.read("p");
    let file = format!("k,v\n{}ragged\n", "a,new\n".repeat(50_000));
    for line in ["load p m - --key k", "load p other - --key k"] {
        dir.pipe(line, &file).fails(2, "line 50002");
    }
    assert!(dir.read("p") == before);
}

#[test]
fn no_input_causes_a_panic() {
    let pieces: Vec<&[u8]> = b"k|k,v\n|,|;|\t|\"|\n|\r| |\xc3|\xa9|\xff\xfe|sep=|#"
        .split(|&byte| byte == b'|')
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    let dir = Sandbox::new();
    for _ in 0..200 {
        let picks = (0..random.usize(..16)).map(|_| pieces[random.usize(..pieces.len())]);
        let file = picks.collect::<Vec<_>>().concat();
        let ran = dir.pipe("load p m - --key k --medium emulated", &file);
        assert!(
            matches!(ran.status, Some(0 | 2)),
            "{file:?}: {}",
            ran.stderr
        );
    }
}
