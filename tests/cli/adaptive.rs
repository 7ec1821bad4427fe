//! `index --using pam|eam|am`, and `query` on what it makes.

use std::fs::File;

use crate::sandbox::Sandbox;

const TABLE: &str = "city,temp\nOslo,39.02\n=SUM(A1),NA\nRome,30\nOslo,-4.5\nLima,30.0\n";

fn indexed(using: &str) -> Sandbox {
    let dir = Sandbox::new();
    dir.write("t.csv", TABLE);
    let ran = dir.run(&format!(
        "index p temps t.csv --columns temp --using {using}"
    ));
    ran.ok().notes("temp: decimal, 1 missing");
    dir
}

#[test]
fn each_method_answers_alike_before_during_and_after_its_merge() {
    const MILD: &str = "query p temps --where temp>=30 --where TEMP<=40";
    const ROWS: &str = "row,temp\n3,30\n5,30\n1,39.02\n";
    for (using, engine) in [("pam", "bb"), ("eam", "ub"), ("am", "classic,inner=dram")] {
        let dir = indexed(using);
        assert!(dir.ok("info p --json").contains(&format!("\"{engine}\"")));
        let created = dir.read("p");
        assert_eq!(dir.ok(&format!("{MILD} --no-merge")), ROWS);
        assert!(dir.read("p") == created);

        let first = dir.run(MILD).ok();
        assert_eq!(first.stdout, ROWS);
        first.notes("60.0% merged, 1 partition left");
        let merged = dir.read("p");
        assert_eq!(dir.ok(&format!("{MILD} --count")), "3\n");
        assert!(dir.read("p") == merged);

        assert_eq!(
            dir.ok("query p temps"),
            "row,temp\n4,-4.5\n3,30\n5,30\n1,39.02\n2,\n"
        );
        assert!(
            dir.ok("info p")
                .contains("temps: 100.0% merged, 0 partitions left")
        );
        assert_eq!(dir.ok(MILD), ROWS);
        assert_eq!(dir.ok("check p"), "ok: 1 index, 5 entries\n");
    }
}

#[test]
fn a_pool_that_others_read_is_answered_without_merging() {
    let dir = indexed("pam");
    let reader = File::open(dir.path("p")).unwrap();
    reader.lock_shared().unwrap();
    let ran = dir.run("query p temps --where temp<0 --count").ok();
    assert_eq!(ran.stdout, "1\n");
    ran.notes("merges nothing");
    assert!(dir.ok("info p").contains("0.0% merged"));
}

#[test]
fn text_survives_a_backup_and_a_dump_as_it_is() {
    let dir = indexed("eam");
    dir.ok("index p cities t.csv --columns city --using am");
    dir.ok("backup p copy");
    dir.pipe("restore restored -", dir.ok("dump p")).ok();
    for pool in ["p", "copy", "restored"] {
        assert_eq!(
            dir.ok(&format!("query {pool} cities --where city=Oslo")),
            "row,city\n1,Oslo\n4,Oslo\n"
        );
        assert_eq!(
            dir.ok(&format!("query {pool} cities --where city<A")),
            "row,city\n2,=SUM(A1)\n"
        );
    }
}

#[test]
fn a_mistake_is_told_what_would_be_right() {
    let dir = indexed("pam");
    dir.run("index q both t.csv --columns city,temp --using pam")
        .fails(2, "take one column");
    assert!(!dir.path("q").exists());
    dir.run("index p temps t.csv --columns temp --using am")
        .fails(2, "drop it first");
    dir.run("query p temps --where city=Oslo")
        .fails(2, "\"temp\" (decimal)");
    dir.run("query p temps --where temp>warm")
        .fails(2, "a number such as");
    dir.run("query p temps --cache full")
        .fails(2, "--cache is for elf");
    dir.run("get p temps 30").fails(2, "not a map");
    dir.write("long.csv", format!("text\na\n{}\n", "b".repeat(4000)));
    dir.run("index p long long.csv --columns text --using pam")
        .fails(2, "row 2: ");
    assert_eq!(dir.ok("check p"), "ok: 1 index, 5 entries\n");
}
