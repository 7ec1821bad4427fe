//! The verbs on maps that a program has made with other types than theirs.

use remanent::{Pool, Value};

use crate::sandbox::Sandbox;

#[test]
fn each_type_is_parsed_ordered_and_printed() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        pool.map::<f64, bool>("floats").unwrap();
        pool.map::<char, [u8; 2]>("chars").unwrap();
        pool.map::<Option<i8>, Vec<u8>>("options").unwrap();
    });
    for (map, entries, rows) in [
        (
            "floats",
            ["10 true", "-inf false", "2.5 true"],
            "-inf,false\n2.5,true\n10.0,true\n",
        ),
        (
            "chars",
            ["\u{e9} 0x00ff", ", ABCD", "a 0102"],
            "\",\",0xabcd\na,0x0102\n\u{e9},0x00ff\n",
        ),
        (
            "options",
            ["Some(1) a", "None b", "Some(-1) c"],
            "None,b\nSome(-1),c\nSome(1),a\n",
        ),
    ] {
        for entry in entries {
            dir.ok(&format!("put p {map} {entry}"));
        }
        assert_eq!(dir.ok(&format!("scan p {map}")), rows);
    }
    dir.run("put p floats 1 yes")
        .fails(2, "the value \"yes\" is not true or false");
    dir.run("get p chars ab").fails(2, "one character");
    dir.run("del p options 1")
        .fails(2, "Option<i8>, which is written like Some(1)");
}

#[test]
fn tuples_are_shared_with_the_program() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        let orders = pool.map::<(String, i32), i16>("orders").unwrap();
        orders.insert(&("a\0".into(), -1), &5).unwrap();
    });
    dir.ok("put p orders (a,10) 6");
    dir.ok("put p orders (a,9) 7");
    assert_eq!(dir.ok(r#"get p orders ("a\0",-1)"#), "5\n");
    assert_eq!(
        dir.ok("scan p orders --from (a,10) --to (b,0)"),
        "\"(\"\"a\"\", 10)\",6\n\"(\"\"a\\u{0}\"\", -1)\",5\n"
    );
    dir.ok("del p orders (a,10)");
    dir.run("get p orders (a,10)").fails(1, "not found");
    dir.run("get p orders (a)").fails(2, "like (\"text\", 1)");
    dir.run("put p orders (a,1) 32768")
        .fails(2, "an integer from -32768 to 32767 (i16)");
    dir.run("scan p orders --prefix a").fails(2, "--prefix");

    let copy = Sandbox::new();
    copy.write("p", dir.read("p"));
    let orders = Pool::open(copy.path("p"))
        .unwrap()
        .open_map::<(String, i32), i16>("orders");
    assert_eq!(orders.unwrap().first().unwrap(), Some((("a".into(), 9), 7)));
}

#[test]
fn the_limit_of_a_key_is_on_its_bytes_and_not_its_text() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| drop(pool.map::<(Vec<u8>,), ()>("m").unwrap()));
    dir.ok(&format!("put p m ({}) ", "ff".repeat(4096)));
    dir.run(&format!("put p m ({}) ", "ff".repeat(4097)))
        .fails(2, "4097 bytes");
}

#[test]
fn load_reads_the_types_of_a_map_that_exists() {
    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        pool.map::<(u8, String), f32>("m").unwrap();
        pool.map::<u64, ()>("set").unwrap();
    });
    let (load, file) = ("load p m - --key k", "k,v\n\"(10, a)\",1\n\"(9, b)\",2.5\n");
    dir.pipe(
        &format!("{load} --value v"),
        format!("{file}\"(1, c)\",x\n"),
    )
    .fails(2, "line 4: the value \"x\"");
    dir.pipe(load, file).fails(2, "pass --value");
    dir.pipe(&format!("{load} --value v --engine vlab"), file)
        .fails(2, "leave out --engine");
    dir.pipe(&format!("{load} --key-type u64"), "k\n1\n")
        .fails(2, "leave out --key-type");
    assert_eq!(dir.ok("scan p m"), "");

    dir.pipe(&format!("{load} --value v --engine hybrid"), file)
        .ok()
        .notes("2 rows");
    assert_eq!(
        dir.ok("scan p m"),
        "\"(9, \"\"b\"\")\",2.5\n\"(10, \"\"a\"\")\",1.0\n"
    );
    dir.pipe("load p set - --key k", "k\n10\n9\n").ok();
    assert_eq!(dir.ok("scan p set"), "9,\n10,\n");
}

#[test]
fn unknown_types_and_bytes_that_do_not_decode_are_named() {
    struct Own;

    impl Value for Own {
        type Owned = Self;
        const WIDTH: Option<usize> = Some(0);

        fn type_name() -> String {
            "Own".into()
        }

        fn encode(&self) -> impl AsRef<[u8]> {
            []
        }

        fn decode(_: &[u8]) -> Option<Self> {
            Some(Self)
        }
    }

    let dir = Sandbox::new();
    dir.with_new_pool(|pool| {
        pool.map::<u8, (u8, Own)>("own").unwrap();
        pool.map::<u8, bool>("flags").unwrap();
        pool.open_untyped("flags")
            .unwrap()
            .insert(&[1], &[2])
            .unwrap();
    });
    dir.run("scan p own").fails(2, "values of type (u8, Own)");
    dir.pipe("load p own - --key k", "k\n1\n")
        .fails(2, "(u8, Own)");
    dir.run("get p flags 1")
        .fails(2, "a value that is not of its type, bool");
}
