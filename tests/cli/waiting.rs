//! `--wait`: commands take turns at a pool.

use std::fs::File;

use crate::sandbox::{Ran, Sandbox};

#[test]
fn twenty_puts_started_at_once_all_succeed() {
    let dir = Sandbox::new();
    // The default would do on an idle machine, but no test may depend on its speed.
    let start = |key| {
        dir.command(&format!("put p m {key} v --wait 600"))
            .spawn()
            .unwrap()
    };
    let puts: Vec<_> = (0..20).map(start).collect();
    let notes = puts
        .into_iter()
        .map(|put| Ran::from(put.wait_with_output().unwrap()).ok().stderr);
    assert!(["", "created the pool p\n"].contains(&&*notes.collect::<String>()));
    assert_eq!(dir.ok("check p"), "ok: 1 index, 20 entries\n");
    assert!(dir.ok("put --help").contains("[default: 5]"));
}

#[test]
fn every_verb_that_opens_a_pool_waits_for_its_lock() {
    let dir = Sandbox::new();
    dir.write("t.csv", "k\na\n");
    dir.run("put p m a 1").ok().notes("created the pool p");
    dir.ok("put p spare a 1");
    dir.ok("index p t t.csv --columns k");
    dir.write("empty.dump", "remanent-dump\t1\nend\t0\n");
    for line in [
        "get p m a",
        "scan p m",
        "query p t",
        "info p",
        "check p",
        "dump p",
        "backup p b",
        "salvage p s",
        "put p m b 2",
        "del p m b",
        "load p m t.csv --key k",
        "index p u t.csv --columns k",
        "restore p empty.dump",
        "drop p spare",
        "compact p",
        "create p --force",
    ] {
        let holder = File::open(dir.path("p")).unwrap();
        holder.lock().unwrap();
        let waiter = dir.command(&format!("{line} --wait 600")).spawn().unwrap();
        dir.run(&format!("{line} --wait 0.05")).fails(2, "--wait");
        holder.unlock().unwrap();
        Ran::from(waiter.wait_with_output().unwrap()).ok();
    }
}

#[test]
fn a_wait_is_a_number_of_seconds() {
    for wait in ["-1", "soon", "inf", "NaN"] {
        Sandbox::new()
            .run(&format!("info p --wait {wait}"))
            .fails(2, "a number of seconds");
    }
}
