//! A `--where` argument is read as it is meant, or refused.

use crate::sandbox::Sandbox;

const FLIGHTS: &str = "origin,month,day\nJFK,7,2024-07-01\nLGA,7,2024-07-02\nJFK,8,\n,NA,2024-08-01\n\
    Trinidad and Tobago,9,\nO'Hare,9,\n't Zandt,9,\n<5,9,\n";

fn flights() -> Sandbox {
    let dir = Sandbox::new();
    dir.index(FLIGHTS, "--columns origin,month,day").ok();
    dir
}

#[test]
fn usual_spellings_are_understood() {
    let dir = flights();
    for (condition, rows) in [
        ("origin=JFK and month=7", &[1][..]),
        ("origin = JFK  AND  month = 7", &[1]),
        ("origin=JFK And month<8 && day>=2024-01-01", &[1]),
        ("origin==JFK", &[1, 3]),
        ("origin='JFK'", &[1, 3]),
        ("origin=“JFK”", &[1, 3]),
        ("\"origin\" == \"JFK\" and `month`='8'", &[3]),
        ("origin='O''Hare'", &[6]),
        ("origin=O'Hare", &[6]),
        ("origin=Trinidad and Tobago and month=9", &[5]),
        ("origin='JFK and month=7'", &[]),
        ("origin!=JFK and month<9", &[2]),
        ("month<>9 and month != 8", &[1, 2]),
        ("month!=7.0", &[3, 5, 6, 7, 8]),
        ("month!=7.5 and month<8", &[1, 2]),
        ("day!=1 Jul 2024", &[2, 4]),
        ("day!=NA", &[1, 2, 4]),
    ] {
        assert_eq!(
            dir.rows_where(condition),
            (rows.into(), String::new()),
            "{condition}"
        );
    }
}

#[test]
fn other_spellings_are_refused_with_the_right_one() {
    let dir = flights();
    for (condition, cause) in [
        ("origin=JFK,month=7", "join conditions with \"and\""),
        ("origin=JFK; month=7", "join conditions with \"and\""),
        ("origin=JFK month=7", "join conditions with \"and\""),
        ("origin='JFK' or origin='LGA'", "there is no \"or\""),
        ("origin=JFK||origin=LGA", "there is no \"or\""),
        ("origin=JFK and mnth=7", "did you mean \"month\"?"),
        (
            "origin=JFK and mnth=7 and day>2024-01-01",
            "no column named \"mnth\"",
        ),
        ("origin===JFK", "one of = != < <= > >="),
        ("origin=<JFK", "one of = != < <= > >="),
        ("origin is JFK", "is not a condition"),
        ("origin='JFK", "do not enclose the value"),
        ("origin='JFK' and", "do not enclose the value"),
        ("month!=July", "is not a 64-bit integer"),
    ] {
        dir.run_with("query p t --where", &[condition])
            .fails(2, cause);
    }
}

#[test]
fn a_value_that_looks_like_grammar_gets_a_warning() {
    let dir = flights();
    for (condition, rows, warning) in [
        ("origin=JFK or LGA", &[][..], "no lists or patterns"),
        ("origin=JFK,LGA", &[], "no lists or patterns"),
        ("origin=J*", &[], "no lists or patterns"),
        ("origin=JFK and month is 7", &[], "no lists or patterns"),
        ("origin='t Zandt", &[7], "as it stands"),
        ("origin=<5", &[8], "as it stands"),
    ] {
        let (found, stderr) = dir.rows_where(condition);
        assert!(
            found == rows && stderr.contains(warning),
            "{condition}: {found:?} {stderr}"
        );
    }
    dir.index("c\n'a'\na\n", "--columns c").ok();
    let (found, stderr) = dir.rows_where("c='a'");
    assert!(
        found == [2] && stderr.contains("is read as \"a\""),
        "{stderr}"
    );
    assert_eq!(dir.rows_where("c=\"'a'\"").0, [1]);
}

#[test]
fn every_kind_of_index_counts_and_limits_what_passes() {
    let dir = Sandbox::new();
    for using in ["elf", "pam", "eam", "am"] {
        dir.index(FLIGHTS, &format!("--columns month --using {using}"))
            .ok();
        for (flags, output) in [
            ("--where month!=7 --limit 1", "row,month\n3,8\n"),
            ("--where month!=9 --count", "3\n"),
            ("--where month=9 --count --limit 2", "2\n"),
            ("--limit 0", "row,month\n"),
        ] {
            assert_eq!(
                dir.ok(&format!("query p t {flags}")),
                output,
                "{using} {flags}"
            );
        }
    }
}
