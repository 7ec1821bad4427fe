//! CSV as people save it gives the same map as a clean file.

use crate::sandbox::Sandbox;

const CLEAN: &str = "zip_code,city,note\n\
    00501,Zoë €,\"two\nlines\"\n\
    00502,\"a \"\"b\"\"\",\n\
    00503, spaced ,x\n";

/// The map that `file` gives with `columns`.
#[track_caller]
fn loaded(file: &[u8], columns: &str) -> String {
    let dir = Sandbox::new();
    dir.write("in.csv", file);
    dir.ok(&format!("load p m in.csv --medium emulated {columns}"));
    dir.ok("scan p m")
}

#[track_caller]
fn assert_like_clean(file: impl AsRef<[u8]>) {
    assert_eq!(
        loaded(file.as_ref(), "--key zip_code --value city"),
        "00501,Zoë €\n00502,\"a \"\"b\"\"\"\n00503, spaced \n"
    );
    assert_eq!(
        loaded(file.as_ref(), "--key zip_code"),
        loaded(CLEAN.as_bytes(), "--key zip_code")
    );
}

#[test]
fn encodings() {
    assert_like_clean(CLEAN);
    assert_like_clean(format!("\u{feff}{CLEAN}"));
    assert_like_clean(encoding_rs::WINDOWS_1252.encode(CLEAN).0);
    for text in [format!("\u{feff}{CLEAN}"), CLEAN.to_owned()] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_like_clean(text.encode_utf16().flat_map(order).collect::<Vec<_>>());
        }
    }
}

#[test]
fn windows_1252_may_first_show_far_into_the_file() {
    let dir = Sandbox::new();
    let filler = format!("a,{}\n", "x".repeat(1000)).repeat(3000);
    let file = [b"k,v\n", filler.as_bytes(), b"z,caf\xe9\n"].concat();
    let ran = dir.pipe("load p m - --key k --value v", file).ok();
    ran.notes("Windows-1252; if \"café\" on line 3002");
    assert_eq!(dir.ok("get p m z"), "café\n");
}

#[test]
fn characters_may_straddle_reads() {
    let value = "é😀€".repeat(40_000);
    let text = format!("\u{feff}k,v\na,{value}\n");
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [text.as_bytes(), &utf16] {
        assert!(loaded(file, "--key k --value v") == format!("a,{value}\n"));
    }
}

#[test]
fn line_ends() {
    for end in ["\r\n", "\r"] {
        let file = CLEAN.replace('\n', end);
        assert_like_clean(file.replace(&format!("two{end}"), "two\n"));
    }
    assert_like_clean(CLEAN.trim_end());
    assert_like_clean(format!("{CLEAN}\x1a"));
}

#[test]
fn a_quoted_line_break_is_kept_whatever_ends_the_rows() {
    let row = "a,\"1\r\n2\r3\n4\"";
    for end in ["\n", "\r\n", "\r"] {
        let file = format!("k,v{end}{row}{end}");
        assert_eq!(
            loaded(file.as_bytes(), "--key k --value v"),
            format!("{row}\n")
        );
    }
}

#[test]
fn separators() {
    assert_like_clean(CLEAN.replace(',', ";"));
    assert_like_clean(CLEAN.replace(',', "\t"));
    assert_like_clean(CLEAN.replace(',', "|"));
    assert_like_clean(format!("sep=|\r\n{}", CLEAN.replace(',', "|")));
    assert_like_clean(CLEAN.replace(" spaced ", "\" spaced \"").replace(',', ", "));
    let decimal_commas = loaded(b"k;v\na;1,5\nb;2,5\n", "--key k --value v");
    assert_eq!(decimal_commas, "a,\"1,5\"\nb,\"2,5\"\n");
}

#[test]
fn a_spare_separator_on_every_row_is_not_a_column() {
    for file in [
        "k,v,\na,1,\nb,2,\n",
        "k,v\na,1,\nb,2,\n",
        "k,v,\na,1\nb,2\n",
    ] {
        assert_eq!(loaded(file.as_bytes(), "--key k"), "a,\"a,1\"\nb,\"b,2\"\n");
    }
}

#[test]
fn empty_rows() {
    assert_like_clean(format!(
        "\n\n{}\n  \n",
        CLEAN.replace("00502", "\n,,\n00502")
    ));
}

#[test]
fn titles() {
    for title in [
        "Postal codes\n",
        "Postal codes,,\n,,\n",
        "Codes, north; 2024\n",
        "Codes, north, 2024\n\n",
        "\"Best\" codes\n",
        "zip_code\n",
        "# Exported: today\n# Source: post\n",
    ] {
        assert_like_clean(format!("{title}{CLEAN}"));
        assert_like_clean(format!("{title}{}", CLEAN.replace(',', ";")));
    }
}

#[test]
fn column_names_match_loosely_unless_one_is_exact() {
    assert_like_clean(CLEAN.replace("zip_code,city", " Zip Code ,CITY "));
    assert_eq!(loaded(b"K,k\na,b\n", "--key k --value K"), "b,a\n");
}

#[test]
fn one_column() {
    assert_eq!(loaded(b"k\na;b\n", "--key k"), "a;b,a;b\n");
    assert_eq!(loaded(b"Title\n\nk\na\n", "--key k"), "a,a\n");
}

#[test]
fn input_at_the_limits_is_accepted() {
    let key = "k".repeat(4096);
    let value = "v".repeat((16 << 20) - key.len() - 1);
    let file = format!("a,b\r\n{key},{value}\r\n");
    assert!(loaded(file.as_bytes(), "--key a --value b") == format!("{key},{value}\n"));

    let names: Vec<_> = (0..256).map(|column| format!("c{column}")).collect();
    let file = format!("{0}\n{0}\n", names.join(","));
    assert_eq!(
        loaded(file.as_bytes(), "--key c0 --value c255"),
        "c0,c255\n"
    );
}

#[test]
fn only_the_columns_that_are_used_count_against_the_limit() {
    let names: Vec<_> = (0..300).map(|column| format!("c{column}")).collect();
    let (dir, names) = (Sandbox::new(), names.join(","));
    let file = format!("{names}\n{names}\n");
    assert_eq!(
        loaded(file.as_bytes(), "--key c0 --value c299"),
        "c0,c299\n"
    );
    dir.index(&file, "--columns c299").ok();
    assert_eq!(dir.ok("query p t"), "row,c299\n1,c299\n");
    dir.index(&file, &format!("--columns {names}"))
        .fails(2, "over the limit of 256");
    assert!(dir.files().is_empty());
    dir.index(format!("k{}\n", ",".repeat(65_536)), "--columns k")
        .fails(2, "limit of 65536");
}
