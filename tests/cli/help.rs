//! Examples, the manual page and suggestions.

use crate::sandbox::Sandbox;

/// Each verb, and its `--help`.
fn helps(dir: &Sandbox) -> Vec<(String, String)> {
    let help = dir.ok("--help");
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let verbs = lines.map_while(|line| line.split_whitespace().next());
    let verbs = verbs.filter(|verb| *verb != "help");
    verbs
        .map(|verb| (verb.into(), dir.ok(&format!("{verb} --help"))))
        .collect()
}

fn example(help: &str) -> &str {
    help.split_once("Example:").unwrap().1.trim()
}

#[test]
fn every_verb_has_an_example_that_runs() {
    let dir = Sandbox::new();
    dir.write("zipcodes.csv", "zip_code,city\n02101,Boston\n");
    dir.write("weather.csv", "origin,month,temp\nJFK,7,91.04\n");
    dir.write("engines.job", "[engines]\noperations=10\n");
    let helps = helps(&dir);
    assert!(helps.len() > 20);
    for (verb, help) in &helps {
        assert!(example(help).starts_with(&format!("remanent {verb}")));
        // These two are long, and have tests of their own.
        let flag = if ["demo", "crashtest"].contains(&verb.as_str()) {
            " --help"
        } else {
            ""
        };
        dir.shell(&format!("{}{flag}", example(help))).ok();
    }
}

#[test]
fn the_manual_page_has_every_option_and_example() {
    let dir = Sandbox::new();
    let page = dir.ok("man").replace("\\-", "-").replace("\\*(Aq", "'");
    assert!(page.contains(".TH REMANENT 1") && !page.contains("demo-writer"));
    for (verb, help) in helps(&dir) {
        let (_, section) = page.split_once(&format!(".SS {verb}\n")).unwrap();
        let section = section.split(".SS").next().unwrap();
        assert!(section.contains(example(&help)), "{verb}");
        let words = help
            .lines()
            .filter_map(|line| line.split_whitespace().next());
        for flag in words.filter(|word| word.starts_with("--")) {
            let is_global = ["--medium", "--wait"].contains(&flag);
            let place = if is_global { &page } else { section };
            assert!(place.contains(&format!("\\fB{flag} ")), "{verb} {flag}");
        }
    }
}

#[test]
fn a_mistyped_name_gets_a_suggestion() {
    let dir = Sandbox::new();
    dir.write("t.csv", "origin,temperature\nJFK,90\n");
    dir.ok("index p weather t.csv --columns origin,temperature");
    for (line, meant) in [
        ("query p waether", "weather"),
        ("scan p Weather", "weather"),
        ("drop p weathr", "weather"),
        ("query p weather --where orgin=JFK", "origin"),
        ("query p weather --where temp>1", "temperature"),
        ("index p u t.csv --columns oriign", "origin"),
        (
            "index p u t.csv --columns origin --type origen=text",
            "origin",
        ),
        ("load p m t.csv --key origins", "origin"),
    ] {
        dir.run(line)
            .fails(2, &format!("did you mean \"{meant}\"?"));
    }
    assert!(!dir.run("query p flights").stderr.contains("did you mean"));
}
