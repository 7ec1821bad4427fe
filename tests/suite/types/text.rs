//! Type names and the text of a datum.

use remanent::types::{Datum, Type};

fn named(name: &str) -> Type {
    Type::from_name(name).unwrap()
}

#[test]
fn text_is_read_by_its_type_and_printed_in_one_form() {
    for (name, text, printed) in [
        ("str", " 007, \"x\" ", " 007, \"x\" "),
        ("char", " ", " "),
        ("()", "", ""),
        ("i8", " -128 ", "-128"),
        ("f64", "1e300", "1e300"),
        ("f32", "-0", "-0.0"),
        ("f32", "nan", "NaN"),
        ("f32", "-NaN", "NaN:ffc00000"),
        ("f64", "-infinity", "-inf"),
        ("[u8; 2]", "00FF", "0x00ff"),
        ("(u8)", "(1,)", "(1)"),
        ("Option<()>", "Some(())", "Some(())"),
        (
            "(str, u8, str)",
            "( 007 ,+1,O'Neil)",
            r#"("007", 1, "O'Neil")"#,
        ),
        (
            "(str, char)",
            r#"('a, "b"\0', ",")"#,
            r#"("a, \"b\"\u{0}", ',')"#,
        ),
        (
            "(Option<str>, [u8])",
            "(Some(None), 0x)",
            r#"(Some("None"), 0x)"#,
        ),
        (
            "(str, bool)",
            "(\"e\u{301}\\n\", true)",
            "(\"e\u{301}\\n\", true)",
        ),
    ] {
        let datum = named(name).parse(text).map(|datum| datum.to_string());
        assert_eq!(datum.as_deref(), Some(printed), "{text:?} as {name}");
    }
}

#[test]
fn text_that_is_not_of_the_type_is_refused() {
    for (name, texts) in [
        ("u8", &["256", "-1", "", "1 2", "1,", "1.0"][..]),
        ("i8", &["128", "-129"]),
        ("bool", &["1", "yes"]),
        ("char", &["", "ab"]),
        ("f32", &["1e39", "1,5", "NaN:00000000", "NaN:7fc0"]),
        (
            "[u8; 2]",
            &["0x00", "0x001", "0x00000000", "0x+1+1", "\u{e9}\u{e9}"],
        ),
        ("()", &[" ", "x"]),
        ("Option<u8>", &["1", "Some(1", "Some()", "Nonesuch"]),
        (
            "(str, u8)",
            &[
                "a, 1",
                "(a)",
                "(, 1)",
                "(a, 1, 2)",
                "(a, 1))",
                "(\"a\" 1)",
                "(\"a, 1)",
            ],
        ),
        (
            "(str)",
            &[r#"("\q")"#, r#"("\u{d800}")"#, r#"("\u{1")"#, "(\"\\"],
        ),
    ] {
        for text in texts {
            assert_eq!(named(name).parse(text), None, "{text:?} as {name}");
        }
    }
}

#[test]
fn only_built_in_names_are_types() {
    let endless = "(".repeat(1 << 20);
    for name in [
        "",
        "u80",
        "usize",
        "String",
        "Serde<postcard>",
        "(u8, Code)",
        "(u8",
        "[u8; +1]",
        &endless,
    ] {
        assert_eq!(Type::from_name(name), None, "{name:.20}");
    }
}

#[test]
fn only_a_datum_of_the_type_is_encoded() {
    assert_eq!(Type::U8.encode(&Datum::Signed(255)), Some(vec![255]));
    let vast = format!("Option<([u8; {}], u8)>", usize::MAX);
    for (name, datum) in [
        ("u8", Datum::Signed(-1)),
        ("i8", Datum::Unsigned(128)),
        ("f32", Datum::F64(1.0)),
        ("str", Datum::Bytes(vec![])),
        ("[u8; 2]", Datum::Bytes(vec![1])),
        ("(u8, u8)", Datum::Tuple(vec![Datum::Unsigned(1)])),
        (&vast, Datum::Option(None)),
    ] {
        assert_eq!(named(name).encode(&datum), None, "{datum:?} as {name}");
    }
}
