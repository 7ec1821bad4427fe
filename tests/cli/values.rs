//! `index` keeps what a value says, or warns of what it loses.

use crate::sandbox::Sandbox;

#[test]
fn words_for_nothing_are_text_among_text() {
    let dir = Sandbox::new();
    let file = "code,n\nNA,1\nNO,NA\n\"NA\",NULL\nNULL,4\n";
    for flags in ["", " --type code=text"] {
        dir.index(file, &format!("--columns code,n{flags}"))
            .ok()
            .notes("code: text\n  n: integer, 2 missing");
        assert_eq!(dir.rows_where("code=NA"), (vec![1, 3], String::new()));
        assert_eq!(dir.rows_where("code=NULL").0, [4]);
    }
    dir.index(file, "--columns code --missing NA")
        .ok()
        .notes("code: text, 2 missing");
    let (rows, warning) = dir.rows_where("code=NA");
    assert!(
        rows.is_empty() && warning.contains("has it as a missing value"),
        "{warning}"
    );
}

#[test]
fn spaces_in_text_stay_unless_they_are_to_be_trimmed() {
    let (dir, file) = (Sandbox::new(), "city,n\n Oslo, 1\nOslo,2 \n");
    dir.index(file, "--columns city,n")
        .ok()
        .notes("--type city=text:trim");
    assert_eq!(dir.ok("query p t"), "row,city,n\n1, Oslo,1\n2,Oslo,2\n");
    assert_eq!(dir.rows_where("city=' Oslo'").0, [1]);
    let trimmed = dir.index(file, "--columns city --type city=text:trim").ok();
    assert!(!trimmed.stderr.contains("warning"));
    assert_eq!(dir.rows_where("city=Oslo").0, [1, 2]);
}

#[test]
fn a_telephone_number_keeps_its_plus() {
    let dir = Sandbox::new();
    dir.index("name,phone\na,+4930123\nb,4930123\n", "--columns phone")
        .ok()
        .notes("telephone number");
    assert_eq!(
        dir.ok("query p t --where phone=+4930123"),
        "row,phone\n1,+4930123\n"
    );
}

#[test]
fn a_number_that_may_be_a_label_gets_a_warning() {
    let dir = Sandbox::new();
    for (values, loss) in [
        ("1.10\n1.1", "\"1.10\" on line 2 loses its last zero"),
        ("1.9\n1.10", "\"1.10\" on line 3 loses its last zero"),
        (
            "12E3\n12000",
            "\"12E3\" on line 2 is read as a number with an exponent",
        ),
        ("1.100\n1.1", "\"1.100\" on line 2 loses its last zero"),
        ("1E5\n234", "exponent"),
        ("+49\n+1", "\"+49\" on line 2 loses its plus sign"),
    ] {
        let file = format!("c\n{values}\n");
        let ran = dir.index(&file, "--columns c").ok();
        ran.notes(loss);
        ran.notes("--type c=text");
        for given in ["decimal", "text"] {
            let ran = dir
                .index(&file, &format!("--columns c --type c={given}"))
                .ok();
            assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
        }
        let first = values.lines().next().unwrap();
        assert_eq!(
            dir.ok(&format!("query p t --where c={first}")),
            format!("row,c\n1,{first}\n")
        );
    }
    for values in [
        "4.50\n0.25\n19",
        "1.0\n1.25",
        "1e3\n1012.5",
        "1e-05\n2",
        "1.200\n\"3,5\"",
    ] {
        let ran = dir.index(format!("c\n{values}\n"), "--columns c").ok();
        assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
    }
}

#[test]
fn amounts_and_percentages_are_numbers_in_the_file_and_in_a_condition() {
    let dir = Sandbox::new();
    let dollars = "price,share\n$5.00,5%\n\"$1,200.00\",100%\n$30.00,12.5%\n$100.00,9%\n";
    let euros = "price;share\n5,00 €;5 %\n1.200,00 €;100 %\n30,00 €;12,5 %\n100,00 €;9 %\n";
    for (file, flags, unit) in [
        (dollars, "", "$"),
        (dollars, " --type price=decimal", "$"),
        (euros, "", "€"),
    ] {
        dir.index(file, &format!("--columns price,share{flags}"))
            .ok()
            .notes(&format!("(in {unit})"));
        assert_eq!(
            dir.ok("query p t"),
            "row,price,share\n1,5,5\n3,30,12.5\n4,100,9\n2,1200,100\n"
        );
        for (condition, rows) in [
            ("price>$20", &[2, 3, 4][..]),
            ("price >= 99,50 €", &[2, 4]),
            ("price>$1,000", &[2]),
            ("share>=12,5%", &[2, 3]),
            ("share<10", &[1, 4]),
        ] {
            assert_eq!(
                dir.rows_where(condition),
                (rows.into(), String::new()),
                "{condition}"
            );
        }
    }
    dir.index("share\n0.25\n0.75\n", "--columns share").ok();
    assert!(
        dir.rows_where("share>50%")
            .1
            .contains("no value of its column is above 1")
    );
    let mixed = "price\n$5\n€5\n";
    dir.index(mixed, "--columns price")
        .ok()
        .notes("price: text (\"$5\" on line 2 and \"€5\" on line 3 have different");
    dir.index(mixed, "--columns price --type price=integer")
        .ok()
        .notes("warning: column \"price\": \"$5\"");
}

#[test]
fn a_year_of_two_digits_may_come_first() {
    let (dir, file) = (Sandbox::new(), "d,n\n14-01-02,a\n14-01-25,b\n");
    dir.index(file, "--columns d")
        .fails(2, "date:dmy (2002-01-14) or date:ymd (2014-01-02)");
    dir.index(file, "--columns d --type d=date:ymd").ok();
    assert_eq!(dir.ok("query p t"), "row,d\n1,2014-01-02\n2,2014-01-25\n");
    dir.index("d\n99-12-31\n", "--columns d")
        .ok()
        .notes("--type d=date:ymd");
}
