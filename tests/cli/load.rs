//! What `load` writes and reports.

use std::process::Command;

use crate::sandbox::{Ran, Sandbox};

#[test]
fn the_last_of_a_repeated_key_wins_and_only_the_files_repeats_count() {
    let dir = Sandbox::new();
    let load = "load p m - --key k --value v";
    let ran = dir.pipe(load, "k,v\na,1\nb,2\na,3\na,4\n").ok();
    ran.notes("4 rows into \"m\": 2 repeated keys");
    assert_eq!(ran.stdout, "");
    assert_eq!(dir.ok("scan p m"), "a,4\nb,2\n");

    let ran = dir.pipe(load, "k,v\na,5\nb,6\nc,7\nb,8\n").ok();
    ran.notes(": 1 repeated key (");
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
fn a_pool_that_fills_loses_only_a_map_that_the_load_created() {
    let dir = Sandbox::new();
    let rows = (0..20_000).map(|key| format!("{key},{}\n", "v".repeat(500)));
    dir.write("in.csv", format!("k,v\n{}", rows.collect::<String>()));
    dir.ok("put p old a 1");
    for (map, fate) in [
        ("new", "the new map was dropped"),
        ("old", "they stay in the map"),
    ] {
        let limited = format!("ulimit -f 4096; exec \"$0\" load p {map} in.csv --key k");
        let mut shell = Command::new("sh");
        shell.args(["-c", &limited, env!("CARGO_BIN_EXE_remanent")]);
        let ran = Ran::from(shell.current_dir(dir.path("")).output().unwrap());
        ran.fails(2, &format!("of 20000 rows went in, and {fate}"));
        assert!(dir.ok("check p").starts_with("ok: 1 index,"));
        if map == "old" {
            let entries: u64 = dir.ok("scan p old --count").trim().parse().unwrap();
            ran.notes(&format!("; {} of", entries - 1));
        }
    }
}
