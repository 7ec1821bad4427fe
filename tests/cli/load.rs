//! What `load` writes and reports.

use crate::sandbox::Sandbox;

#[test]
fn the_last_of_a_repeated_key_wins_and_only_the_files_repeats_count() {
    let dir = Sandbox::new();
    let load = "load p m - --key k --value v";
    let ran = dir.pipe(load, "k,v\na,1\nb,2\na,3\na,4\n").ok();
    ran.notes("4 rows into \"m\": 2 repeated keys");
    assert_eq!(ran.stdout, "");
    assert_eq!(dir.ok("scan p m"), "a,4\nb,2\n");

    let ran = dir.pipe(load, "k,v\na,5\nb,6\nc,7\nb,8\n").ok();
    ran.notes(": 1 repeated key (the last wins), 2 entries overwritten, 3 entries in");
    assert_eq!(dir.ok("scan p m"), "a,5\nb,8\nc,7\n");
    assert_eq!(dir.files(), ["p"]);
}

#[test]
fn the_whole_row_is_a_clean_record() {
    let dir = Sandbox::new();
    let file = "k;v;w\r\n\"a\";1,5;\"say \"\"hi\"\"\"\r\n";
    dir.pipe("load p m - --key k", file).ok();
    assert_eq!(dir.ok("get p m a"), "a,\"1,5\",\"say \"\"hi\"\"\"\n");
}

#[test]
fn integer_keys_sort_as_numbers() {
    let dir = Sandbox::new();
    let load = "load p m - --key k --value v --key-type i64 --engine hybrid";
    let ran = dir.pipe(load, "k,v\n10,a\n-3,b\n 9 ,c\n009,d\n").ok();
    ran.notes("1 repeated key");
    assert_eq!(dir.ok("scan p m"), "-3,b\n9,d\n10,a\n");
    dir.pipe("load p m - --key k", "k\n1\n")
        .fails(2, "--key-type i64");
}

#[test]
fn a_header_alone_gives_an_empty_map() {
    let dir = Sandbox::new();
    dir.pipe("load p m - --key k", "k,v\n").ok();
    assert_eq!(dir.ok("scan p m --count"), "0\n");
}

#[test]
fn an_empty_key_is_loaded_with_a_warning() {
    let dir = Sandbox::new();
    let ran = dir.pipe("load p m - --key k --value v", "k,v\n,1\n").ok();
    ran.notes("line 2 has an empty key");
    assert_eq!(dir.ok("scan p m"), ",1\n");
}

#[test]
fn bad_arguments_create_nothing() {
    let dir = Sandbox::new();
    dir.run("load p m absent.csv --key k")
        .fails(2, "absent.csv");
    dir.run("load p m . --key k").fails(2, "directory");
    dir.run("load p m - --key k --engine nope").fails(2, "nope");
    let long_name = format!("load p {} - --key k", "n".repeat(256));
    dir.pipe(&long_name, "k\na\n").fails(2, "255");
    assert!(dir.files().is_empty());
}

#[test]
fn an_overwritten_entry_is_reported() {
    let (dir, load) = (Sandbox::new(), "load p m - --key id --value x");
    dir.pipe(load, "id,x\n1,a\n2,b\n")
        .ok()
        .notes("created the pool p");
    assert_eq!(
        dir.pipe(load, "id,x\n1,NEW\n").ok().stderr,
        "loaded 1 row into \"m\": 0 repeated keys, 1 entry overwritten, 2 entries in the map\n"
    );
    assert_eq!(dir.ok("scan p m"), "1,NEW\n2,b\n");
}

#[test]
fn keys_that_share_a_long_start_or_are_empty_keep_their_last_value() {
    let (dir, start) = (Sandbox::new(), "k".repeat(16));
    let file = format!("key,value\n{start}b,1\n,\n,2\n{start}a,3\n{start}b,4\n{start},5\n");
    dir.pipe("load p m - --key key --value value", file)
        .ok()
        .notes("2 repeated keys");
    assert_eq!(
        dir.ok("scan p m"),
        format!(",2\n{start},5\n{start}a,3\n{start}b,4\n")
    );
}

/// A pool with the map `old`, and a file of `rows` rows with values of `value_bytes`.
fn beside_a_map(rows: u32, value_bytes: usize) -> Sandbox {
    let (dir, value) = (Sandbox::new(), "v".repeat(value_bytes));
    let rows: String = (0..rows).map(|key| format!("{key},{value}\n")).collect();
    dir.write("in.csv", format!("k,v\n{rows}"));
    dir.ok("put p old 7 kept");
    dir
}

#[test]
fn a_pool_that_fills_gets_none_of_the_rows() {
    let dir = beside_a_map(20_000, 500);
    for map in ["new", "old"] {
        let load = format!("ulimit -f 4096; remanent load p {map} in.csv --key k");
        dir.shell(&load).fails(2, "; nothing was loaded");
        assert_eq!(dir.ok("check p"), "ok: 1 index, 1 entry\n");
        assert_eq!(dir.ok("scan p old"), "7,kept\n");
    }
}

#[test]
fn a_load_that_is_killed_leaves_all_of_its_rows_or_none() {
    let dir = beside_a_map(30_000, 100);
    let before = dir.read("p");
    for (map, outcomes) in [("old", ["1\n", "30000\n"]), ("new", ["0\n", "30000\n"])] {
        dir.write("p", &before);
        let load = format!("load p {map} in.csv --key k --medium emulated");
        let mut load = dir.command(&load).spawn().unwrap();
        // By this size, rows are being written.
        while dir.path("p").metadata().unwrap().len() < 2 << 20
            && load.try_wait().unwrap().is_none()
        {
            std::thread::yield_now();
        }
        load.kill().unwrap();
        load.wait().unwrap();
        let count = dir.ok(&format!("scan p {map} --count"));
        assert!(outcomes.contains(&count.as_str()), "{map}: {count}");
        dir.ok("check p");
    }
}

#[test]
fn a_file_too_large_for_one_commit_says_so_first_and_goes_in_row_by_row() {
    const WARNING: &str = "warning: the file is too large to load all or nothing";
    let dir = beside_a_map(20_000, 500);
    let load = |limit: &str, map: &str| {
        dir.shell(&format!(
            "ulimit -d 65536; {limit} remanent load p {map} in.csv --key k --medium emulated"
        ))
    };
    for (map, fate) in [
        ("new", "nothing was loaded"),
        ("old", "of 20000 rows went in, and they stay"),
    ] {
        let ran = load("ulimit -f 4096;", map);
        assert!(
            ran.status == Some(2) && ran.stderr.starts_with(WARNING),
            "{}",
            ran.stderr
        );
        ran.notes(fate);
        assert!(dir.ok("check p").starts_with("ok: 1 index,"));
        if map == "old" {
            ran.notes(&format!("; {} of", dir.ok("scan p old --count").trim()));
        }
    }
    let held = dir.ok("scan p old --count");
    let ran = load("", "old").ok();
    ran.notes(&format!(
        "{} entries overwritten, 20000 entries in",
        held.trim()
    ));
}
