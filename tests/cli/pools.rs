//! The verbs that work on a whole pool.

use std::fs;

use serde_json::Value;

use crate::sandbox::Sandbox;

const READING: [&str; 6] = [
    "get p m a",
    "scan p m",
    "info p",
    "check p",
    "dump p",
    "backup p copy",
];

fn info(dir: &Sandbox, line: &str) -> Value {
    serde_json::from_str(&dir.ok(line)).unwrap()
}

#[test]
fn create_overwrites_only_when_forced() {
    let dir = Sandbox::new();
    dir.ok("create p --size 4M");
    assert_eq!(info(&dir, "info p --json")["size_bytes"], 4 << 20);
    dir.ok("put p m a 1");
    dir.run("create p").fails(2, "--force");
    assert_eq!(dir.ok("check p"), "ok: 1 index, 1 entry\n");
    dir.ok("create p --force");
    assert_eq!(dir.ok("check p"), "ok: 0 indexes, 0 entries\n");
}

#[test]
fn a_bad_size_creates_nothing() {
    let dir = Sandbox::new();
    for size in ["1K", "M", "1.5G", "64X", "99999999999T", "16000000T"] {
        dir.run(&format!("create p --size {size}"))
            .fails(2, "remanent: ");
    }
    assert!(dir.files().is_empty());
}

#[test]
fn only_verbs_that_add_data_create_a_pool() {
    let dir = Sandbox::new();
    for line in READING.into_iter().chain(["del p m a", "drop p m"]) {
        dir.run(line).fails(2, "p");
    }
    assert!(dir.files().is_empty());
}

#[test]
fn reading_verbs_leave_the_file_as_it_was() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    let state = || {
        (
            dir.read("p"),
            fs::metadata(dir.path("p")).unwrap().modified().unwrap(),
        )
    };
    let before = state();
    for line in READING {
        dir.ok(line);
    }
    assert!(state() == before);
}

#[test]
fn a_file_that_is_not_a_pool_is_left_alone() {
    let dir = Sandbox::new();
    dir.write("p", "precious");
    for line in READING.into_iter().chain(["put p m a 1", "restore p -"]) {
        dir.run(line).fails(2, "pool");
    }
    assert_eq!(dir.read("p"), b"precious");
}

#[test]
fn check_reports_a_flipped_bit() {
    let dir = Sandbox::new();
    let value = "a-value-long-enough-to-be-found-in-the-file";
    dir.ok(&format!("put p m a {value} --medium emulated"));
    dir.ok("check p --accept-unsafe-shutdown --medium emulated");
    let mut bytes = dir.read("p");
    let at = bytes
        .windows(value.len())
        .position(|w| w == value.as_bytes());
    bytes[at.unwrap()] ^= 1;
    dir.write("p", bytes);
    dir.run("check p").fails(2, "p");
}

#[test]
fn info_describes_the_medium_and_each_index() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    dir.ok("put p gone a 1");
    dir.ok("drop p gone");
    let json = info(&dir, "--medium emulated:pcm info p --json");
    assert_eq!(json["medium"], "emulated:pcm");
    assert_eq!(json["durability"], "process-crash");
    assert_eq!(json["indexes"].as_array().unwrap().len(), 1);
    assert_eq!(json["indexes"][0]["name"], "m");
    assert_eq!(json["indexes"][0]["entries"], 1);
    assert!(dir.ok("info p").contains("hybrid"));
}

#[test]
fn backup_and_dump_carry_every_entry() {
    let dir = Sandbox::new();
    dir.ok("put p m a\n\"é \x1b\\,");
    dir.pipe("load p n - --key k --key-type i64", "k\n-1\n2\n")
        .ok();
    dir.ok("backup p copy");
    dir.run("backup p copy").fails(2, "copy");
    let dump = dir.ok("dump p");
    dir.write("dump.txt", &dump);
    dir.ok("restore from-file dump.txt");
    dir.pipe("restore from-pipe -", &dump).ok();
    for pool in ["copy", "from-file", "from-pipe"] {
        for map in ["m", "n"] {
            let scan = |pool| dir.ok(&format!("scan {pool} {map}"));
            assert_eq!(scan(pool), scan("p"));
        }
    }
}

#[test]
fn a_failed_restore_changes_nothing() {
    let dir = Sandbox::new();
    dir.ok("put p m a 1");
    let dump = dir.ok("dump p");
    dir.pipe("restore new -", &dump[..dump.len() - 8])
        .fails(2, "stdin");
    dir.pipe("restore p -", &dump).fails(2, "m");
    assert_eq!(dir.files(), ["p"]);
    assert_eq!(dir.ok("dump p"), dump);
}

#[test]
fn the_demo_loses_no_key_and_leaves_no_file() {
    let dir = Sandbox::new();
    let said = dir.ok("demo");
    for fact in ["SIGKILL", "none lost", "fences per key", "emulated"] {
        assert!(said.contains(fact), "{said}");
    }
    assert!(dir.files().is_empty());
}

#[test]
fn crashtest_counts_its_images_and_repeats_with_its_seed() {
    let dir = Sandbox::new();
    let line = "crashtest --engine hybrid --seed 7 --ops 10";
    let said = dir.ok(line);
    let images = said.split(' ').find_map(|word| word.parse::<u64>().ok());
    assert!(images.unwrap() > 10, "{said}");
    assert_eq!(dir.ok(line), said);
    dir.run("crashtest --ops 0").fails(2, "--ops");
    assert!(dir.files().is_empty());
}

#[test]
fn check_lists_all_damage_and_salvage_copies_the_rest() {
    let sandbox = Sandbox::new();
    for entry in ["a one doomed", "a two sound", "b \u{1b}[2J doomed"] {
        sandbox.ok(&format!("put pool {entry}"));
    }
    let mut image = sandbox.read("pool");
    let places = Vec::from_iter((0..image.len()).filter(|&at| image[at..].starts_with(b"doomed")));
    places.into_iter().for_each(|at| image[at] ^= 1);
    sandbox.write("pool", &image);

    let checked = sandbox.command("check pool").output().unwrap();
    let (listed, cause) = (
        String::from_utf8(checked.stdout).unwrap(),
        String::from_utf8(checked.stderr).unwrap(),
    );
    assert!(
        checked.status.code() == Some(2) && cause.contains("`salvage`"),
        "{cause}"
    );
    let keys = Vec::from_iter(listed.lines().map(|line| line.split_once(": ").unwrap().0));
    assert_eq!(
        keys,
        [r#"index "a", key "one""#, r#"index "b", key "\u{1b}[2J""#]
    );

    assert_eq!(sandbox.ok("salvage pool copy"), listed);
    assert_eq!(sandbox.ok("scan copy a"), "two,sound\n");
    sandbox.run("salvage pool copy").fails(2, "exists already");
    assert!(sandbox.read("pool") == image);
}
