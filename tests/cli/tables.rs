//! `index` and `query`.

use crate::sandbox::Sandbox;

const TABLE: &str = "\
zip,City Name,temp,day,note
00501,Oslo,4.50,2024-01-31,\"a, \"\"b\"\"\"
10001,Rome,19,2024-02-01,=1+1
02134,Oslo,NA,2024-02-29,
99999,Oslo,-0.25,,\u{1b}[2J
";

fn indexed() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", TABLE);
    sandbox.ok("index p t t.csv --columns city_name,temp,day,zip,note");
    sandbox
}

#[test]
fn index_prints_the_types_that_it_found() {
    let ran = Sandbox::new()
        .pipe("index p t - --columns zip,temp,day", TABLE)
        .ok();
    assert_eq!(ran.stdout, "");
    assert_eq!(
        ran.stderr,
        "created the pool p\nindexed 4 rows as \"t\"\n  zip: text (\"00501\" on line 2 has a leading zero)\n  \
         temp: decimal, 1 missing\n  day: date, 1 missing\n"
    );
}

#[test]
fn query_prints_rows_or_their_number() {
    let sandbox = indexed();
    assert_eq!(
        sandbox.ok("query p t --where CityName=Oslo"),
        "row,city_name,temp,day,zip,note\n\
         4,Oslo,-0.25,,99999,\u{1b}[2J\n\
         1,Oslo,4.5,2024-01-31,00501,\"a, \"\"b\"\"\"\n\
         3,Oslo,,2024-02-29,02134,\n"
    );
    assert_eq!(
        sandbox.ok("query p t --where zip=501"),
        "row,city_name,temp,day,zip,note\n"
    );
    for (conditions, count) in [
        ("temp<100", "3\n"),
        ("temp>=4,5 --where temp<1.9e1", "1\n"),
        ("day>31.1.2024", "2\n"),
        ("zip=00501", "1\n"),
        ("note==1+1", "1\n"),
        ("note=NA", "0\n"),
    ] {
        assert_eq!(
            sandbox.ok(&format!("query p t --count --where {conditions}")),
            count,
            "{conditions}"
        );
    }
    sandbox
        .run("query p t --where zip>9")
        .ok()
        .notes("compared as text");
    let cached = sandbox
        .run("query p t --count --where temp=19 --cache full")
        .ok();
    assert_eq!(cached.stdout, "1\n");
    cached.notes("hit rate 100.0%");
}

#[test]
fn query_says_what_would_be_right() {
    let sandbox = indexed();
    sandbox.ok("put p map k v");
    for (arguments, cause) in [
        (
            "t --where town=x",
            "the index has \"city_name\" (text), \"temp\" (decimal)",
        ),
        ("t --where day=soon", "is not a date such as 2024-01-31"),
        (
            "t --where day=1/2/2024",
            "could be 2024-02-01 or 2024-01-02",
        ),
        ("t --where temp=>1", "one of = != < <= > >="),
        ("t --cache some", "none, full, levels:3"),
        ("u", "the pool has \"map\", \"t\""),
        ("map", "use get or scan"),
    ] {
        sandbox.run(&format!("query p {arguments}")).fails(2, cause);
    }
    sandbox
        .run("index p t t.csv --columns zip")
        .fails(2, "drop it first");
}

#[test]
fn an_ambiguous_file_creates_nothing_until_its_types_are_given() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.csv",
        "price;day;weight;code\n1.234;01/02/2024;0,5;007\n7;03/04/2024;1.000,25;x\n",
    );
    for (arguments, cause) in [
        ("price", "\"1.234\" on line 2 can be read in two ways"),
        ("day", "date:dmy or date:mdy"),
        (
            "code --type code=integer",
            "line 3: column \"code\": \"x\" is not",
        ),
        ("code --type code=float", "integer, decimal, date"),
        ("code --type day=text", "not among --columns code"),
        ("code,code", "twice"),
        ("cost", "the columns are \"price\""),
    ] {
        sandbox
            .run(&format!("index p t t.csv --columns {arguments}"))
            .fails(2, cause);
    }
    assert_eq!(sandbox.files(), ["t.csv"]);
    sandbox
        .ok("index p t t.csv --columns price,day,weight --type price=integer:comma,day=date:mdy");
    assert_eq!(
        sandbox.ok("query p t"),
        "row,price,day,weight\n2,7,2024-03-04,1000.25\n1,1234,2024-01-02,0.5\n"
    );
}

#[test]
fn the_verbs_for_whole_pools_take_an_elf() {
    let sandbox = indexed();
    let rows = sandbox.ok("query p t");
    assert!(sandbox.ok("info p").contains("city_name:text,temp:decimal"));
    assert_eq!(sandbox.ok("check p"), "ok: 1 index, 4 entries\n");
    sandbox.ok("backup p copy");
    sandbox
        .pipe("restore restored -", sandbox.ok("dump p"))
        .ok();
    sandbox.ok("drop p t");
    assert_eq!(
        [sandbox.ok("query copy t"), sandbox.ok("query restored t")],
        [&*rows; 2]
    );
    sandbox.run("query p t").fails(2, "the pool has none");
}

#[test]
fn decimal_commas_in_one_column_cast_doubt_on_the_points_of_another() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "share,count\n\"0,5\",1.234\n\"1,5\",900\n");
    sandbox
        .run("index p t t.csv --columns count,share")
        .fails(2, "\"1.234\" on line 2 can be read in two ways");
    sandbox.ok("index p t t.csv --columns count,share --type count=integer:comma");
    assert_eq!(
        sandbox.ok("query p t --where count>1000"),
        "row,count,share\n1,1234,0.5\n"
    );
}

#[test]
fn a_name_may_have_commas_and_signs() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.csv",
        "age,age>=65,<5,\"mass,kg\"\n70,1,0,80\n3,0,1,14\n66,1,0,9\n",
    );
    sandbox.ok(
        "index p t t.csv --columns age,age>=65,\"mass,kg\" --columns <5 \
         --type age=integer,\"mass,kg\"=decimal",
    );
    for (condition, count) in [
        ("age>=65", "2\n"),
        ("age>=65=0", "1\n"),
        ("age>=65>=0", "3\n"),
        ("<5<=0", "2\n"),
        ("mass,kg>10", "2\n"),
    ] {
        let query = format!("query p t --count --where {condition}");
        assert_eq!(sandbox.ok(&query), count, "{condition}");
    }
    sandbox
        .run("query p t --where <5")
        .fails(2, "\"<5\" is not a condition");
}

#[test]
fn a_bound_that_may_be_meant_otherwise_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "n,x,at,price\n900,0.5,2024-01-31 10:00,x10\n");
    sandbox.ok("index p t t.csv --columns n,x,at,price");
    let query = |condition| sandbox.run(&format!("query p t --where {condition}")).ok();
    for (condition, warning) in [
        ("n>=1.234", "read with a decimal point"),
        ("x>=2.500", "read with a decimal point"),
        ("at<=2024-01-31", "stands for its midnight"),
        ("price>x9", "compared as text"),
    ] {
        query(condition).notes(warning);
    }
    for condition in [
        "n>=89.5",
        "x>=1.234",
        "x>=1000",
        "at<2024-02-01",
        "at=2024-01-31T00:00",
        "price=x9",
    ] {
        assert_eq!(query(condition).stderr, "", "{condition}");
    }
}

#[test]
fn a_name_with_quotes_is_written_as_in_the_header() {
    let (dir, name) = (Sandbox::new(), r#""a, ""b""""#);
    dir.write("t.csv", format!("id,{name}\n1,2\n"));
    let flags = ["--columns", name, "--type", &format!("{name}=decimal")];
    dir.run_with("index p t t.csv", &flags)
        .ok()
        .notes("a, \"b\": decimal");
    assert_eq!(dir.ok("query p t"), format!("row,{name}\n1,2\n"));
    for condition in [&format!("{name}=2"), r#"a, "b"=2"#] {
        assert_eq!(dir.rows_where(condition).0, [1]);
    }
}
