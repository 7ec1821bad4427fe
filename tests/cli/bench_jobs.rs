//! `bench`: how job files and YCSB workload files are read.

use serde_json::json;

use crate::bench::runs;
use crate::sandbox::Sandbox;

const JOB: &str = "\
; Two jobs
[global]
medium = emulated
Records=10 0.02k   # a list
operations: 0

[caffè]
engine=hybrid vlab,alpha=4
[second] ; overrides the list
records=\"5\"
value-size=1K
";

fn summary(job: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let line = |run: &serde_json::Value| {
        let (engine, entries) = (
            &run["settings"]["engine"],
            &run["phases"][0]["space"]["entries"],
        );
        format!("{} {engine} {entries}", run["job"]).replace('"', "")
    };
    runs(job, flags).iter().map(line).collect()
}

#[test]
fn lists_sweep_and_later_settings_win() {
    let expected = [
        "caffè hybrid 10",
        "caffè vlab,alpha=4 10",
        "caffè hybrid 20",
        "caffè vlab,alpha=4 20",
        "second hybrid 5",
    ];
    assert_eq!(summary(JOB, ""), expected);
    let set = summary(
        JOB,
        "--set records=7 --set engine=vlab --set engine_options=alpha=2",
    );
    assert_eq!(set, ["caffè vlab 7", "second vlab 7"]);
}

#[test]
fn the_encoding_and_line_ends_do_not_matter() {
    let utf16 = format!("\u{feff}{JOB}");
    let utf16 = utf16.encode_utf16().flat_map(u16::to_le_bytes);
    let expected = summary(JOB, "");
    for job in [
        format!("\u{feff}{}", JOB.replace('\n', " \r\n")).into_bytes(),
        JOB.replace('\n', "\r").into_bytes(),
        JOB.chars().map(|c| c as u8).collect(),
        utf16.collect(),
    ] {
        assert_eq!(summary(job, ""), expected);
    }
}

#[test]
fn a_mistake_is_named_before_anything_runs() {
    let sandbox = Sandbox::new();
    let second = |lines: &str| format!("[first]\nruntime=1h\n[second]\n{lines}");
    for (job, cause) in [
        (
            second("recrods=5"),
            "line 4: unknown key \"recrods\"; the nearest valid key is records",
        ),
        (
            second("threads=2\nnum_jobs=2"),
            "line 4: unknown key \"threads\"",
        ),
        (second("num_jobs=2"), "the nearest valid key is numjobs"),
        (
            second("records=1,000"),
            "line 4: records=\"1,000\": expected a whole number",
        ),
        (second("records=9g"), "expected 0 to 4000000000"),
        (
            second("records=1\nrecords=2"),
            "line 5: records is set twice",
        ),
        (second("records"), "line 4: expected KEY=VALUE"),
        (second("records="), "line 4: records needs a value"),
        (second("records=0"), "nothing to do"),
        (second("records=0\noperations=1"), "mix must have insert"),
        (
            second("engine=hybrid oak"),
            "line 4: engine=\"oak\": unknown engine",
        ),
        (
            second("mix=read:50, update:50"),
            "put no space after a comma",
        ),
        (second("mix=read:0"), "every weight is 0"),
        (second("mix=read:nan"), "expected a number"),
        (second("mix=write"), "expected one of read, update,"),
        (second("distribution=zipfian:1"), "0.001 to 0.9999"),
        (second("key_size=5k"), "expected 8 to 4096 bytes"),
        (second("value_size=4"), "at least 8 bytes"),
        (second("value_size=2x129M"), "the largest value is 256M"),
        (second("scan_length=9-1"), "expected 9 to"),
        (second("kind=elf\ncache=some"), "no cache policy"),
        (second("kind=adaptive\nselectivity=5"), "such as 5% or 0.05"),
        (second("kind=adaptive\nbatch=insert"), "set batches"),
        (second("cache_model=1500"), "a multiple of 1K up to 1G"),
        (second("view_budget=100%"), "a share from 0 to 99%"),
        (second("numjobs=0"), "expected 1 to 1024"),
        (second("directory=missing"), "no such directory"),
        (second("trace=missing"), "line 4: trace=\"missing\""),
        (second("trace=job\nmix=scan"), "with a trace, mix takes"),
        (
            second("kind=delay\nmix=read"),
            "line 5: mix does not apply to kind=delay",
        ),
        (
            second("kind=delay\nmedium=file"),
            "needs an emulated medium",
        ),
        (
            second("[first]"),
            "line 4: there is already a job named \"first\"",
        ),
        (second("[third"), "line 4: expected a job's name"),
        (second("[global]"), "applies to the jobs below it"),
        (
            second(&format!("seed={0}\nrecords={0}", "1 ".repeat(101))),
            "more than 10000 runs",
        ),
        ("records=5".into(), "line 1: records is in no job"),
        ("# empty".into(), "has no job"),
        ("\0\0\u{1}".into(), "is a binary file"),
        ("#".repeat(2 << 20), "larger than 1 MiB"),
        (
            "recordcount=5\nreadproportoin=1".into(),
            "nearest valid key is readproportion",
        ),
        (
            "recordcount=5\nrequestdistribution=hotspot".into(),
            "line 2: requestdistribution",
        ),
        (
            "workload=TimeSeriesWorkload".into(),
            "only YCSB's CoreWorkload",
        ),
    ] {
        sandbox.write("job", job);
        sandbox.run("bench job").fails(2, cause);
    }
    sandbox.write("job", second(""));
    let typo = sandbox.run("bench job --set engin=vlab");
    typo.fails(
        2,
        "--set: unknown key \"engin\"; the nearest valid key is engine",
    );
}

#[test]
fn a_cache_model_adds_write_backs_and_changes_no_other_count() {
    let job =
        "[j]\nmedium=emulated:pcm\nengine=bitmap\nrecords=2k\nmix=update\ncache_model=0 4K 1M";
    let runs = runs(job, "");
    let counts = |name: &str| {
        let count = |run: &serde_json::Value| run["phases"][1]["meter"][name].as_u64().unwrap();
        Vec::from_iter(runs.iter().map(count))
    };
    assert_eq!(counts("words_written"), [2000; 3]);
    for counts in ["write_backs", "cache_misses"].map(counts) {
        assert!(matches!(counts[..], [0, 1000..100_000, 0]), "{counts:?}");
    }
}

#[test]
fn an_adaptive_job_chooses_its_merging_and_a_partitioned_tree() {
    let job = "[j]\nkind=adaptive\nmedium=emulated\nmeasure=writes\nmethod=am\nrecords=1k\n\
               merging=pages entries\ninvalidation=flag delete";
    // Whether creating, and merging, had a fence for each entry.
    let by_entry = |run: &serde_json::Value| {
        [0, 1].map(|phase| run["phases"][phase]["meter"]["fences"].as_u64().unwrap() >= 2000)
    };
    let found = Vec::from_iter(runs(job, "").iter().map(by_entry));
    assert_eq!(
        found,
        [[false, false], [true, false], [false, true], [true, true]]
    );
}

#[test]
fn a_ycsb_file_has_the_defaults_of_ycsb() {
    let file = "# Licence\r\nrecordcount=50\r\noperationcount=40\r\n\
                workload=site.ycsb.workloads.CoreWorkload\r\n";
    let run = &runs(file, "--medium emulated")[0];
    for (key, value) in [
        ("key_size", "ycsb"),
        ("value_size", "10x100"),
        ("insert_order", "hashed"),
        ("mix", "read:0.95,update:0.05"),
        ("distribution", "uniform"),
        ("scan_length", "1-1000"),
    ] {
        assert_eq!(run["settings"][key], value);
    }
    assert_eq!(run["phases"][1]["operations"], 40);
    assert!(run["phases"][0]["meter"]["bytes_changed"].as_u64().unwrap() > 50 * 990);
}

#[test]
fn set_overrides_a_ycsb_property() {
    let file = "recordcount=50\noperationcount=16\nreadproportion=1\nupdateproportion=0\n";
    let flags = "--medium emulated --set recordcount=9 --set readproportion=0 \
                 --set readmodifywriteproportion=1 --set fieldcount=2 --set engine=vlab";
    let run = &runs(file, flags)[0];
    assert_eq!(run["phases"][0]["operations"], 9);
    assert_eq!(run["phases"][1]["latency_ns"]["rmw"]["samples"], 16);
    let settings = &run["settings"];
    assert_eq!(
        json!([settings["value_size"], settings["engine"]]),
        json!(["2x100", "vlab"])
    );
}
