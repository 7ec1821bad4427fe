//! `--format`, and what a terminal gets without it.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

fn indexed() -> Sandbox {
    let dir = Sandbox::new();
    let file = "row,=n\n=1+1,-2.5\n東京,100\n,9007199254740993\n\"a\x1b;b\",\n";
    dir.index(file, "--columns row,=n").ok();
    dir
}

#[test]
fn json_has_exact_numbers_and_nulls() {
    let dir = indexed();
    let rows: Value = serde_json::from_str(&dir.ok("query p t --format json")).unwrap();
    let expected = json!([
        {"_row": 1, "row": "=1+1", "=n": -2.5},
        {"_row": 4, "row": "a\x1b;b", "=n": null},
        {"_row": 2, "row": "東京", "=n": 100},
        {"_row": 3, "row": null, "=n": 9_007_199_254_740_993_u64},
    ]);
    assert_eq!(rows, expected);
    assert_eq!(dir.ok("query p t --format json --limit 0"), "[]\n");
}

#[test]
fn scan_prints_each_type_as_json() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        let map = pool.map::<f64, [u8]>("m").unwrap();
        map.insert(&f64::NEG_INFINITY, b"\xff\0").unwrap();
        map.insert(&-1e300, b"007").unwrap();
    });
    let rows: Value = serde_json::from_str(&dir.ok("scan p m --format json --header")).unwrap();
    assert_eq!(
        rows,
        json!([{"key": "-inf", "value": [255, 0]}, {"key": -1e300, "value": "007"}])
    );
}

#[test]
fn no_cell_for_a_spreadsheet_is_a_formula() {
    let dir = indexed();
    assert_eq!(
        dir.ok("query p t --format spreadsheet --limit 2"),
        "row,row,'=n\n1,'=1+1,-2.5\n4,\"a\x1b;b\",\n"
    );
    for text in ["+1", "-2", "@SUM(A1)", " =1", "\t1", "＝1", "=\"a\""] {
        dir.run_with("put p m", &["k", text]).ok();
        let printed = dir.ok("scan p m --header --format spreadsheet");
        let record = csv::Reader::from_reader(printed.as_bytes())
            .into_records()
            .next();
        assert_eq!(record.unwrap().unwrap()[1], format!("'{text}"));
    }
}

#[test]
fn a_terminal_gets_aligned_columns() {
    const TABLE: &str = "\
row  row                      =n
  1  =1+1                   -2.5
  4  a\\u{1b};b
  2  東京                    100
  3             9007199254740993
";
    let dir = indexed();
    assert_eq!(dir.ok("query p t --format table"), TABLE);
    let on_terminal = |flags: &str| {
        let script = format!("R=\"$0\" script -qec '\"$R\" query p t {flags}' /dev/null");
        dir.shell(&script).ok().stdout.replace("\r\n", "\n")
    };
    assert_eq!(on_terminal(""), TABLE);
    assert_eq!(
        on_terminal("--format csv --limit 2"),
        "row,row,=n\n1,=1+1,-2.5\n4,a\\u{1b};b,\n"
    );
}

#[test]
fn a_table_longer_than_a_page_is_whole() {
    let dir = Sandbox::new();
    let file: String = (0..2500).map(|key| format!("{key},v\n")).collect();
    dir.pipe(
        "load p m - --no-header --key 1 --value 2 --key-type u64",
        &file,
    )
    .ok();
    let table = dir.ok("scan p m --format table");
    assert_eq!(table.replace("  v", ",v").replace(' ', ""), file);
}
