//! `bench`: its results, and the files that it makes and must leave alone.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use crate::sandbox::Sandbox;

/// The runs of a job file, whose pools go into the sandbox.
#[track_caller]
pub fn runs(job: impl AsRef<[u8]>, flags: &str) -> Vec<Value> {
    let sandbox = Sandbox::new();
    sandbox.write("job", job);
    runs_in(&sandbox, flags)
}

#[track_caller]
fn runs_in(sandbox: &Sandbox, flags: &str) -> Vec<Value> {
    let before = sandbox.files();
    let line = format!("bench job --json --set directory=. {flags}");
    let results: Value = serde_json::from_str(&sandbox.ok(line.trim_end())).unwrap();
    assert_eq!(sandbox.files(), before);
    assert_ne!(results["cpu"], "");
    results["runs"].as_array().unwrap().clone()
}

const SMALL: &str = "[global]\nmedium=emulated\nrecords=100\n";

#[test]
fn the_counts_are_those_of_the_engines() {
    let runs = runs(format!("{SMALL}[j]\nengine=hybrid vlab\nmix=update"), "");
    for (run, lines) in runs.iter().zip([None, Some(100)]) {
        let (load, updates) = (&run["phases"][0], &run["phases"][1]);
        assert_eq!(
            (&load["name"], &updates["name"]),
            (&"load".into(), &"run".into())
        );
        assert_eq!(updates["operations"], 100);
        assert_eq!(updates["meter"]["fences"], 100);
        assert!(lines.is_none_or(|lines| updates["meter"]["lines_flushed"] == lines));
        assert_eq!(updates["space"]["entries"], 100);
        assert!(updates["wear"]["lines_written"].as_u64().unwrap() <= 100);
        assert!(updates["latency_ns"]["update"]["p99.99"].is_u64());
        assert!(updates["operations_per_second"].is_f64() && run["reopen_seconds"].is_f64());
        assert_eq!(run["medium"], "emulated");
    }
    assert_eq!(runs[1]["settings"]["engine"], "vlab");
}

#[test]
fn the_counts_depend_on_the_seed_and_not_on_threads_or_timing() {
    let job = "[j]\nmix=read,insert,remove,rmw\noperations=3k\nseed=1 2\nnumjobs=1 3\n\
               measure=both writes";
    let runs = runs(format!("{SMALL}{job}"), "");
    let meter = |run: usize| &runs[run]["phases"][1]["meter"];
    assert!((1..4).all(|run| meter(run) == meter(0)));
    assert_ne!(meter(4), meter(0));
    assert!(runs[0]["phases"][1]["seconds"].is_f64() && runs[1]["phases"][1]["seconds"].is_null());
}

#[test]
fn the_metered_pass_repeats_what_the_timed_one_had_time_for() {
    let job = "[j]\nengine=vlab\nmix=update\nruntime=30ms\nramp_time=10ms";
    let phase = &runs(format!("{SMALL}{job}"), "")[0]["phases"][1];
    assert_eq!(phase["meter"]["fences"], phase["operations"]);
}

#[test]
fn each_run_has_its_own_view_budget_and_a_reopening_puts_every_bucket_into_the_view() {
    let job = "[table]\nview_budget=0\n[view]\nreopen=no yes";
    let flags = "--set engine=vlab --set records=3k --set measure=writes";
    let runs = runs(format!("{SMALL}{job}"), flags);
    let note = |run: usize| runs[run]["phases"][1]["note"].as_str().unwrap();
    assert!(note(0).contains("through a table"), "{}", note(0));
    assert!(note(1).contains("through a view") && note(2).contains("through a view"));
    let mappings = |run| note(run).split(' ').find_map(|it| it.parse::<u64>().ok());
    assert!(mappings(1) < mappings(2), "{}; {}", note(1), note(2));
}

#[test]
fn queries_for_few_rows_of_an_elf_stay_in_a_small_cache() {
    let job =
        "[j]\nkind=elf\nrecords=5k\ncache=dynamic:4K\nqueries=exact:500\nquery_rows=100% 0.1%";
    let runs = runs(format!("{SMALL}{job}"), "--set measure=writes");
    let lines = |run: usize| {
        runs[run]["phases"][2]["meter"]["lines_read"]
            .as_u64()
            .unwrap()
    };
    assert!(2 * lines(1) < lines(0), "{}, {}", lines(1), lines(0));
}

#[test]
fn a_job_runs_on_the_file_medium() {
    let run = &runs("[j]\nrecords=5\nmedium=emulated", "--medium file")[0];
    assert_eq!(
        (&run["medium"], &run["flush"]),
        (&"file".into(), &"journal".into())
    );
    assert!(run["phases"][0]["meter"]["syncs"].as_u64().unwrap() >= 5);
}

#[test]
fn a_trace_inserts_each_word_once() {
    let sandbox = Sandbox::new();
    sandbox.write("job", format!("{SMALL}[j]\ntrace=my baskets\nmix=rmw"));
    sandbox.write("my baskets", "tea milk\r\n\nmilk,é tea\n");
    let phase = &runs_in(&sandbox, "")[0]["phases"][0];
    assert_eq!(
        (&phase["operations"], &phase["space"]["entries"]),
        (&5.into(), &3.into())
    );
    assert_eq!(phase["latency_ns"]["rmw"]["samples"], 2);
}

#[test]
fn a_delay_job_reports_each_delay_beside_its_profile() {
    let job = "[j]\nkind=delay\nmedium=emulated:pcm\nrecords=200\noperations=600";
    let run = &runs(job, "")[0];
    for (phase, stated) in run["phases"]
        .as_array()
        .unwrap()
        .iter()
        .zip([50.0, 50.0, 500.0])
    {
        assert_eq!(phase["figures"]["stated_ns"], stated);
        assert!(phase["figures"]["measured_ns"].is_f64());
    }
    assert_eq!(run["phases"][2]["meter"]["fences"], 600);
}

#[test]
fn an_elf_job_finds_the_same_rows_under_every_cache() {
    let job =
        "[j]\nkind=elf\ncardinality=4\ncolumns=3\ncache=none full\nqueries=range:20,exact:300";
    let runs = runs(format!("{SMALL}{job}"), "");
    let (plain, cached) = (&runs[0]["phases"], &runs[1]["phases"]);
    let names = cached.as_array().unwrap().iter().map(|it| &it["name"]);
    assert!(names.eq(["build", "cache", "range", "exact"].iter()));
    assert_eq!(plain[2]["figures"]["rows"], cached[3]["figures"]["rows"]);
    assert!(plain[2]["figures"]["rows"].as_f64().unwrap() > 300.0);
    assert_eq!(plain[2]["figures"]["hit_rate"], 0.0);
    assert_eq!(cached[3]["figures"]["hit_rate"], 1.0);
    assert_eq!(plain[2]["meter"]["lines_flushed"], 0);
    assert!(cached[1]["seconds"].is_f64() && cached[1]["operations_per_second"].is_null());
}

#[test]
fn the_tables_follow_the_phases_even_if_the_first_run_lacks_one() {
    let sandbox = Sandbox::new();
    let job = "[j]\nkind=elf\ncache=none full\nqueries=exact";
    sandbox.write("job", format!("{SMALL}{job}"));
    let tables = sandbox.ok("bench job");
    let headings = tables.lines().filter(|line| line.contains("B/entry"));
    let phases = headings.filter_map(|line| line.split(' ').next());
    assert!(phases.eq(["build", "cache", "exact"]), "{tables}");
}

#[test]
fn a_run_keeps_its_colour_in_a_phase_that_others_lack() {
    let sandbox = Sandbox::new();
    sandbox.write("job", format!("{SMALL}[j]\noperations=0 7"));
    sandbox.ok("bench job --report r.html");
    let page = String::from_utf8(sandbox.read("r.html")).unwrap();
    let bars = page.split("<span>operations=7</span><div>").skip(1);
    let colours = bars.map(|bar| &bar.split_once("background:").unwrap().1[..7]);
    let mut colours: Vec<_> = colours.collect();
    assert!(colours.len() > 5);
    colours.dedup();
    assert_eq!(colours.len(), 1, "{colours:?}");
}

#[test]
fn an_adaptive_job_runs_until_the_merge_is_complete() {
    let sandbox = Sandbox::new();
    let job = "[j]\nkind=adaptive\nbuffer=1K\nselectivity=25%\npattern=new-keys";
    sandbox.write("job", format!("{SMALL}{job}\nmethod=pam eam am"));
    for run in runs_in(&sandbox, "") {
        let curve = run["phases"][1]["convergence"].as_array().unwrap();
        let merged = curve.iter().map(|point| &point["merged"]);
        assert!(merged.eq([0.25, 0.5, 0.75, 1.0].iter()), "{curve:?}");
    }
    let changes = "--set batch=insert:3,remove:40,query:300 --set batches=3 --set method=pam";
    let run = &runs_in(&sandbox, changes)[0]["phases"][1];
    assert_eq!(run["operations"], 9 + 100 + 900);
    assert_eq!(run["space"]["entries"], 9);
    let curve = run["convergence"].as_array().unwrap();
    assert_eq!((curve.len(), &curve[450]["query"]), (451, &900.into()));
    sandbox.ok("bench job --report r.html");
    let page = String::from_utf8(sandbox.read("r.html")).unwrap();
    assert!(page.contains("Share merged") && page.contains("Time of each query"));
}

#[test]
fn every_job_file_of_the_project_runs() {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/jobs")).unwrap();
    for file in files {
        let job = fs::read(file.unwrap().path()).unwrap();
        // In the default directory, which is memory, hundreds of pools wait for no disk.
        let tiny = "--set directory= --set records=200 --set operations=20 --set measure=writes \
                    --set queries=exact,range,partial --set batch=insert,remove,query:9";
        assert!(!runs(job, tiny).is_empty());
    }
}

#[test]
fn names_stay_text_in_the_table_and_on_the_page() {
    let sandbox = Sandbox::new();
    let name = "</title><script>alert('\"&\u{1b}[2J\u{202e}')</script>";
    sandbox.write("job", format!("{SMALL}[{name}]\nmix=update\n[other]"));
    let table = sandbox.ok("bench job --report r.html");
    assert!(table.contains("\\u{1b}[2J\\u{202e}") && table.contains("lines/op"));
    let page = String::from_utf8(sandbox.read("r.html")).unwrap();
    assert!(page.contains("&#60;script&#62;alert(&#39;&#34;&#38;\\u{1b}"));
    assert!(!page.contains("<script") && !page.contains("http:") && !page.contains("https:"));
    for plot in [
        "Operations a second",
        "Latency by",
        "Bits flipped",
        "Wear from",
    ] {
        assert!(page.contains(plot), "{plot}");
    }
    assert_eq!(runs_in(&sandbox, "")[0]["job"], name);
}

#[test]
fn existing_files_are_overwritten_only_by_force() {
    let sandbox = Sandbox::new();
    sandbox.write("job", format!("{SMALL}[j]"));
    sandbox.write("precious", "data");
    for flag in ["--set filename=precious", "--report precious"] {
        let refusal = sandbox.run(&format!("bench job {flag}"));
        refusal.fails(2, "already exists; --force overwrites it");
        assert_eq!(sandbox.read("precious"), b"data");
    }
    let nowhere = sandbox.run("bench job --report missing/r.html");
    nowhere.fails(2, "cannot write the report");
    sandbox.ok("bench job --set filename=new");
    let unformatted = sandbox.run("bench job --set filename=new --set size=5000T");
    unformatted.fails(2, "job \"j\"");
    assert_eq!(sandbox.files(), ["job", "precious"]);
    sandbox.ok("bench job --set filename=precious --force");
    assert!(sandbox.ok("info precious").contains("bench"));
    sandbox.ok("bench job --report precious --force");
    assert!(sandbox.read("precious").starts_with(b"<!DOCTYPE html>"));
}

#[test]
fn a_signal_leaves_nothing_behind() {
    for (signal, place) in [
        ("INT", "directory=."),
        ("KILL", "directory=."),
        ("INT", "filename=pool"),
        ("TERM", "filename=pool"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("job", format!("{SMALL}[j]\nruntime=60\n{place}"));
        let mut child = sandbox
            .command("bench job --report r.html")
            .spawn()
            .unwrap();
        let maps = format!("/proc/{}/maps", child.id());
        let is_pool = |line: &str| line.ends_with("/pool") || line.ends_with(".pool (deleted)");
        while !fs::read_to_string(&maps).unwrap().lines().any(is_pool) {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(5));
        }
        let kill = format!("kill -{signal} {}", child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        let ran = crate::sandbox::Ran::from(child.wait_with_output().unwrap());
        if signal != "KILL" {
            ran.fails(2, "interrupted");
        }
        assert_eq!(sandbox.files(), ["job"], "{signal} {place}");
    }
}

#[test]
fn the_report_shows_two_runs_side_by_side() {
    let sandbox = Sandbox::new();
    let page = |flags: &str| {
        sandbox.ok(&format!("bench job --force --report r.html{flags}"));
        String::from_utf8(sandbox.read("r.html")).unwrap()
    };
    sandbox.write("job", format!("{SMALL}[j]\nengine=hybrid vlab"));
    assert!(page("").contains("<th>hybrid</th><th>vlab</th><th>ratio</th>"));

    // The baseline has the runs in another order, and its hybrid takes a quarter of the space.
    let mut runs = runs_in(&sandbox, "");
    let space = &mut runs[0]["phases"][0]["space"];
    space["entries"] = (space["entries"].as_u64().unwrap() * 4).into();
    runs[0]["settings"]["<b>"] = "<i>".into();
    runs.reverse();
    sandbox.write(
        "old.json",
        serde_json::json!({ "runs": runs, "cpu": "<u>" }).to_string(),
    );
    let compared = page(" --baseline old.json");
    let (_, hybrid) = compared.split_once("Side by side: hybrid").unwrap();
    let (hybrid, _) = hybrid.split_once("</table>").unwrap();
    assert!(hybrid.ends_with("<td>4.00×</td></tr>\n"), "{hybrid}");
    assert!(hybrid.contains("<td>&#60;b&#62;</td><td>&#60;i&#62;</td><td>-</td>"));
    assert!(compared.contains("&#60;u&#62;"));

    sandbox.write("old.json", r#"{"runs": [7]}"#);
    assert!(page(" --baseline old.json").contains("The baseline has no run"));
    sandbox
        .run("bench job --report s.html --baseline job")
        .fails(2, "not what `bench --json` prints");
}
