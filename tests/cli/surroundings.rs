//! Comments above a table, notes below it, and rows of totals or units.

use crate::sandbox::Sandbox;

const TABLE: &str = "id,x,y\n1,5,a\n2,10,b\n";
const ROWS: &str = "row,x\n1,5\n2,10\n";

#[test]
fn comments_above_the_header_are_skipped() {
    let dir = Sandbox::new();
    let many = "# one, of, many\n".repeat(200);
    for comment in [
        "# exported, by, tool\n",
        "#exported, by, tool\n",
        "// a, b, c\n",
        "# has, x, y\n",
        &many,
    ] {
        dir.index(format!("{comment}{TABLE}"), "--columns x")
            .ok()
            .notes("skipped the text above");
        assert_eq!(dir.ok("query p t"), ROWS, "{comment}");
    }
    dir.index("# exported, by tool\nid,x\n1,5\n", "--columns id")
        .ok();
    assert_eq!(dir.ok("query p t"), "row,id\n1,1\n");
    for header in ["#", "# ", "#,"] {
        let rows = if header == "#," {
            "0,1,5,a\n0,2,10,b\n"
        } else {
            &TABLE[7..]
        };
        dir.index(format!("{header}id,x,y\n{rows}"), "--columns id")
            .ok();
        assert_eq!(dir.ok("query p t"), "row,id\n1,1\n2,2\n");
    }
}

#[test]
fn notes_below_the_table_are_skipped() {
    let dir = Sandbox::new();
    for (notes, lines) in [
        ("\nSource: Census Bureau\n", "line 5 as a note"),
        (
            "\nSource: Census Bureau, Table 1, 2020\n",
            "line 5 as a note",
        ),
        (
            ",,\nNote: rounded,,\nSee the appendix,,\n",
            "lines 5 to 6 as notes",
        ),
        (
            "\nFigures are \"rounded\", mostly\n\nEnd\n",
            "lines 5 to 7 as notes",
        ),
        ("# end\n", "line 4 as a note"),
        ("(2 rows)\n", "line 4 as a note"),
    ] {
        dir.index(format!("{TABLE}{notes}"), "--columns x")
            .ok()
            .notes(lines);
        assert_eq!(dir.ok("query p t"), ROWS, "{notes}");
    }
}

#[test]
fn a_row_is_not_taken_for_a_note() {
    let dir = Sandbox::new();
    for (rest, cause) in [
        ("Ann Lee\n", "line 4: the row has 1 field"),
        ("\nAnn Lee,15\n", "line 5: the row has 2 fields"),
        ("\nSecond part\n3,15,c\n", "line 5: the row has 1 field"),
    ] {
        dir.index(format!("{TABLE}{rest}"), "--columns x")
            .fails(2, cause);
    }
    for (rest, said) in [
        ("Note: x,,\n", "indexed 3 rows"),
        ("\nNote: x,,\n3,15,c\n4,20,d\n", "indexed 5 rows"),
        (
            "\nAnn Lee,,\n",
            "line 5 looks like a note, and is read as data",
        ),
    ] {
        dir.index(format!("{TABLE}{rest}"), "--columns x")
            .ok()
            .notes(said);
    }
}

#[test]
fn totals_and_units_get_a_warning_that_says_how_to_leave_them_out() {
    let dir = Sandbox::new();
    for (file, line, what) in [
        ("id,x\n1,5\n2,10\nTotal,15\n", 4, "totals"),
        ("id,x\nGRAND TOTAL:,15\n1,5\n2,10\n", 2, "totals"),
        ("id,x\n1,5\n2,10\nTotal (all),15\n", 4, "totals"),
        ("id,x\n1,5\n2,10\n,15\n", 4, "totals"),
        ("n,id,x\n1,a,5\n2,b,10\n3,Total,15\n", 4, "totals"),
        ("id,x\n,kg\n1,5\n2,10\n", 2, "units"),
        ("id,x\n-,[m/s2]\n1,5\n2,10\n", 2, "units"),
    ] {
        let warning = format!("line {line} looks like a row of {what}");
        let ran = dir.index(file, "--columns x").ok();
        ran.notes(&warning);
        ran.notes(&format!("--skip-line {line} leaves it out"));
        dir.pipe("load p m - --key id", file).ok().notes(&warning);
        let ran = dir
            .index(file, &format!("--columns x --skip-line {line}"))
            .ok();
        assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
        assert_eq!(dir.ok("query p t"), ROWS);
    }
    for file in [
        "id,x\na,NA\nb,5\n",
        "id,x\nTotal Recall,5\nb,6\n",
        "id,x\na,b\nc,5\nd,e\n",
    ] {
        assert!(
            !dir.index(file, "--columns x")
                .ok()
                .stderr
                .contains("warning"),
            "{file}"
        );
    }
}
