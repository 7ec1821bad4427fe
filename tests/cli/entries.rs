//! `put`, `get`, `del` and `scan`.

use crate::sandbox::Sandbox;

#[test]
fn an_entry_is_written_read_and_removed() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    dir.ok("put p m a 2");
    assert_eq!(dir.ok("get p m a"), "2\n");
    dir.ok("del p m a");
    dir.run("get p m a").fails(1, "not found");
    dir.run("del p m a").fails(1, "not found");
}

#[test]
fn a_missing_map_is_not_a_missing_key_and_is_not_created() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    for line in ["get p x a", "del p x a", "scan p x", "drop p x"] {
        dir.run(line)
            .fails(2, "no index named \"x\"; the pool has \"m\"");
    }
}

#[test]
fn a_refused_put_creates_nothing() {
    let dir = Sandbox::new();
    dir.run(&format!("put p m {} v", "k".repeat(4097)))
        .fails(2, "4096");
    assert!(dir.files().is_empty());
}

#[test]
fn keys_and_values_may_start_with_a_hyphen() {
    let dir = Sandbox::new();
    dir.ok("put p m -5 -x --medium emulated");
    dir.ok("put p m -- --medium --help");
    assert_eq!(dir.ok("get p m -5"), "-x\n");
    assert_eq!(dir.ok("scan p m --from -- --to -5"), "--medium,--help\n");
}

#[test]
fn text_is_read_as_the_stored_types() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        pool.map::<i64, u128>("signed").unwrap();
        pool.map::<u32, ()>("set").unwrap();
        let bytes = pool.map::<[u8], [u8]>("bytes").unwrap();
        bytes.insert(b"a\xff\xff", b"\xff\0").unwrap();
        bytes.insert(b"b", b"").unwrap();
    });
    dir.ok(&format!("put p signed -7 {}", u128::MAX));
    dir.ok("put p signed -10 0");
    assert_eq!(
        dir.ok("scan p signed --from -9"),
        format!("-7,{}\n", u128::MAX)
    );
    dir.run("put p signed 1 -1").fails(2, "the value \"-1\"");
    dir.run("get p signed x").fails(2, "the key \"x\"");
    dir.run("scan p signed --prefix 1").fails(2, "--prefix");

    dir.ok("put p set 3 ");
    assert_eq!(dir.ok("scan p set"), "3,\n");
    dir.run("put p set 4 x").fails(2, "only keys");

    let output = dir.command("scan p bytes --prefix a").output().unwrap();
    assert_eq!(output.stdout, b"a\xff\xff,\xff\0\n");
}

#[test]
fn scan_applies_every_filter() {
    let dir = Sandbox::new();
    let file = "k\na\nb\nb1\nb2\nb\u{10ffff}\nc\n";
    dir.pipe("load p m - --key k", file).ok();
    for (flags, keys) in [
        ("--from b --to b2", "b b1"),
        ("--prefix b", "b b1 b2 b\u{10ffff}"),
        ("--prefix b\u{10ffff}", "b\u{10ffff}"),
        ("--prefix b --from b1 --to b3 --reverse", "b2 b1"),
        ("--prefix b --from a --to z --limit 1", "b"),
        ("--reverse --limit 1", "c"),
        ("--from c --to a", ""),
        ("--prefix b --from c", ""),
        ("--limit 0", ""),
    ] {
        let rows: String = keys
            .split_whitespace()
            .map(|k| format!("{k},{k}\n"))
            .collect();
        assert_eq!(dir.ok(&format!("scan p m {flags}")), rows, "{flags}");
        let count = format!("{}\n", rows.lines().count());
        assert_eq!(dir.ok(&format!("scan p m {flags} --count")), count);
    }
}
