//! The text form keeps every byte, and a malformed one adds nothing.

use crate::support::*;

#[test]
fn every_byte_survives_a_dump_and_restore() {
    let mut strings: Vec<Vec<u8>> = (0..=255)
        .flat_map(|byte| [vec![byte], vec![b'\\', byte, b'\r']])
        .collect();
    strings.extend(["", "end", "\\x41", "é\u{202e}\u{85}\u{2028}"].map(Vec::from));
    strings.push((0..=255).collect());
    strings.sort();
    let name = "tab\t, line\n, slash\\ and \u{1b}[0m";
    for site in sites() {
        let pool = site.open();
        let pairs = || {
            strings
                .iter()
                .map(|string| (string.clone(), string.clone()))
        };
        site.map::<[u8], [u8]>(&pool, name)
            .bulk_load(pairs())
            .unwrap();
        site.map::<(i64, u32), ()>(&pool, "")
            .insert(&(-1, 10), &())
            .unwrap();
        site.map::<str, u128>(&pool, "end");
        let text = String::from_utf8(dumped(&pool)).unwrap();
        assert!(!text.contains(|found: char| found.is_control() && !"\t\n".contains(found)));

        for (file, input) in [("unix", text.clone()), ("dos", text.replace('\n', "\r\n"))] {
            let path = site.beside(file);
            site.options()
                .create(&path)
                .unwrap()
                .restore(input.as_bytes())
                .unwrap();
            let copy = site.options().open(&path).unwrap();
            copy.check().unwrap();
            assert_same(entries(&site.map::<[u8], [u8]>(&copy, name)), pairs());
            assert_eq!(
                entries(&site.map::<(i64, u32), ()>(&copy, "")),
                [((-1, 10), ())]
            );
            assert!(dumped(&copy) == text.as_bytes());
        }
    }
}

#[test]
fn a_malformed_dump_is_refused_and_adds_nothing() {
    for site in sites() {
        let engine = &site.engine;
        let good = format!(
            "remanent-dump\t1\nmap\tfirst\t{engine}\tstr\t\tstr\t\n\ta\tb\n\tc\td\n\
             map\tsecond\t{engine}\tu32\t4\t()\t0\n\tAAAA\t\nend\t3\n"
        );
        let edits = [
            ("dump\t1", "dump\t2"),
            ("\ta\tb", "\ta"),
            ("\ta\tb", "\ta\tb\tc"),
            ("\ta\tb", "\ta\t\\q"),
            ("\ta\tb", "\ta\t\\x4"),
            ("\tc\td", "\ta\td"),
            ("\tc\td", "\tA\td"),
            ("\tc\td\n", ""),
            ("\tAAAA\t", "\tAAA\t"),
            ("\tAAAA\t", "\tAAAA\tx"),
            ("u32\t4", "u32\t99999999999999999999"),
            ("map\tsecond", "heap\tsecond"),
            ("second\t", "second\tno-such-"),
            ("second", "first"),
            ("second", "taken"),
            ("end\t3", "end\t4"),
            ("end\t3\n", "end\t3\nmore\n"),
        ];
        let pool = site.open();
        site.map::<u64, u64>(&pool, "taken").insert(&1, &2).unwrap();
        let before = (dumped(&pool), pool.info().used_bytes);
        let edited = edits.map(|(from, to)| good.replace(from, to));
        let cut = (0..good.len() - 1).map(|len| good[..len].to_owned());
        for text in edited.into_iter().chain(cut) {
            println!("{text:?}");
            assert_fails!(pool.restore(text.as_bytes()), InvalidInput);
            assert_eq!((dumped(&pool), pool.info().used_bytes), before);
            pool.check().unwrap();
        }
        pool.restore(good.as_bytes()).unwrap();
        assert_eq!(pool.indexes().len(), 3);
    }
}

#[test]
fn a_restore_that_does_not_fit_adds_nothing() {
    for site in sites() {
        let source = site.options().create(site.beside("source")).unwrap();
        site.map::<u64, u64>(&source, "a small one")
            .insert(&1, &1)
            .unwrap();
        site.map::<u64, u64>(&source, "large")
            .bulk_load((0..20_000).map(|key| (key, key)))
            .unwrap();
        let pool = site.open_capped(1 << 17);
        assert_fails!(pool.restore(&dumped(&source)[..]), Full);
        assert_eq!(pool.indexes(), []);
        pool.check().unwrap();
    }
}
