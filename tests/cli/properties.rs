//! Random tables and conditions against a model. `REMANENT_SEED=N` gives other ones.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::collections::BTreeMap;

use csv::{QuoteStyle, Terminator, WriterBuilder};
use fastrand::Rng;

use crate::sandbox::Sandbox;

const PIECES: [&str; 36] = [
    "",
    " ",
    "\t",
    ",",
    ";",
    "|",
    "\"",
    "'",
    "\n",
    "\r\n",
    "\r",
    "a",
    "B",
    "é",
    "東",
    "😀",
    "NA",
    "NULL",
    "007",
    "1.10",
    "+1",
    "=",
    "<",
    "#",
    "# ",
    "sep=",
    "Total",
    "Source: x",
    "\u{feff}",
    "\x1a",
    "\\",
    " and ",
    "key",
    "value",
    "-",
    "(1 row)",
];

/// Runs `case` with `count` seeds, and says how to replay one that fails.
fn for_seeds(count: u64, case: impl Fn(&mut Rng)) {
    struct Replay(u64);
    impl Drop for Replay {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!(
                    "replay: REMANENT_SEED={} cargo test --test cli properties",
                    self.0
                );
            }
        }
    }
    let first: u64 = std::env::var("REMANENT_SEED").map_or(0, |seed| seed.parse().unwrap());
    for seed in (0..count).map(|nth| first.wrapping_add(nth)) {
        let _replay = Replay(seed);
        case(&mut Rng::with_seed(seed));
    }
}

fn text(random: &mut Rng) -> String {
    (0..random.usize(..4))
        .map(|_| random.choice(PIECES).unwrap())
        .collect()
}

/// The rows as the `csv` crate writes them, in one of its dialects.
fn written(random: &mut Rng, rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut writer = WriterBuilder::new()
        .delimiter(random.choice(*b",,;\t|").unwrap())
        .terminator(
            random
                .choice([Terminator::CRLF, Terminator::Any(b'\n')])
                .unwrap(),
        )
        .quote_style(
            random
                .choice([QuoteStyle::Necessary, QuoteStyle::Always])
                .unwrap(),
        )
        .from_writer(Vec::new());
    rows.into_iter()
        .for_each(|row| writer.write_record(row).unwrap());
    writer.into_inner().unwrap()
}

fn parsed(text: &str) -> Vec<Vec<String>> {
    // A blank first line keeps the reader from taking a first U+FEFF for a byte-order mark.
    let text = format!("\n{text}");
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(text.as_bytes());
    reader.into_deserialize().map(Result::unwrap).collect()
}

#[test]
fn any_table_of_text_comes_back_from_load_and_scan() {
    for_seeds(60, |random| {
        let (dir, width) = (Sandbox::new(), random.usize(2..5));
        let header = ["key", "value", "c", "d"][..width]
            .iter()
            .map(|it| it.to_string());
        let row = |random: &mut Rng| Vec::from_iter((0..width).map(|_| text(random)));
        let mut rows: Vec<_> = (0..random.usize(..30)).map(|_| row(random)).collect();
        // Among more than two columns, that is how a spreadsheet saves an empty row.
        rows.retain(|row| width == 2 || !row.concat().is_empty());
        dir.write(
            "in.csv",
            written(random, [header.collect()].into_iter().chain(rows.clone())),
        );
        let model: BTreeMap<_, _> = rows.iter().map(|row| (&row[0], row.clone())).collect();

        dir.ok("load p rows in.csv --key key --medium emulated");
        let whole = parsed(&dir.ok("scan p rows"))
            .into_iter()
            .flat_map(|entry| parsed(&entry[1]));
        assert_eq!(
            Vec::from_iter(whole),
            Vec::from_iter(model.values().cloned())
        );

        dir.ok("load p m in.csv --key key --value value --medium emulated");
        let scanned = dir.ok("scan p m");
        assert_eq!(
            parsed(&scanned),
            Vec::from_iter(model.values().map(|row| &row[..2]))
        );
        for (copy, scan, load) in [
            ("a", "--header", "--key key --value value"),
            ("b", "--format csv", "--no-header --key 1 --value 2"),
            ("c", "--reverse", "--no-header --key 1 --value 2"),
        ] {
            let printed = dir.ok(&format!("scan p m {scan}"));
            dir.pipe(
                &format!("load p {copy} - {load} --medium emulated"),
                printed,
            )
            .ok();
            assert_eq!(dir.ok(&format!("scan p {copy}")), scanned, "{scan}");
        }
    });
}

#[test]
fn scan_can_be_piped_into_load_on_the_same_pool() {
    let dir = Sandbox::new();
    dir.pipe("load p m - --key id --value x", "id,x\n1,a\n2,b\n")
        .ok();
    dir.shell("remanent scan p m --header | remanent load p copy - --key key --value value")
        .ok();
    assert_eq!(dir.ok("scan p copy"), "1,a\n2,b\n");
}

const SIGNS: [(&str, &[Ordering]); 8] = [
    ("=", &[Equal]),
    ("==", &[Equal]),
    ("!=", &[Less, Greater]),
    ("<>", &[Less, Greater]),
    ("<", &[Less]),
    ("<=", &[Less, Equal]),
    (">", &[Greater]),
    (">=", &[Greater, Equal]),
];
const COLUMNS: [&str; 4] = ["name", "n", "unit price", "day"];

/// A value of a column: what it is ordered by, and how it is spelled.
fn value(random: &mut Rng, column: usize, names: &[String]) -> ((i32, String), String) {
    let number = random.i32(-4..5);
    let spelled = match column {
        0 => {
            let name = random.choice(names).unwrap();
            return ((0, name.clone()), name.clone());
        }
        1 => number.to_string(),
        2 => format!("${:.2}", f64::from(number) / 4.0),
        _ if random.bool() => format!("2024-03-{}", number + 20),
        _ => format!("{} Mar 2024", number + 20),
    };
    ((number, String::new()), spelled)
}

#[test]
fn random_conditions_find_the_rows_that_a_plain_filter_does() {
    for_seeds(8, |random| {
        // The letter keeps the column text, and a row from being empty.
        let names: Vec<_> = (0..6).map(|_| text(random) + "x" + &text(random)).collect();
        let mut cell =
            |column| (column == 0 || random.u8(..8) > 0).then(|| value(random, column, &names));
        let rows: Vec<[_; 4]> = (0..60).map(|_| std::array::from_fn(&mut cell)).collect();
        let spelled = rows
            .iter()
            .map(|row| row.clone().map(|it| it.unwrap_or_default().1).into());
        let file = written(
            random,
            [COLUMNS.map(String::from).into()]
                .into_iter()
                .chain(spelled),
        );
        let dir = Sandbox::new();
        dir.index(file, "--columns name,n,unit_price,day").ok();

        for _ in 0..25 {
            let (mut clauses, mut passing) = (Vec::new(), Vec::from_iter(1..=rows.len() as u64));
            for _ in 0..random.usize(1..4) {
                let (column, (sign, orders)) = (random.usize(..4), random.choice(SIGNS).unwrap());
                let (bound, mut spelled) = value(random, column, &names);
                if column == 0 || random.bool() {
                    let quote = random.choice(["'", "\""]).unwrap();
                    spelled = [quote, &spelled.replace(quote, &quote.repeat(2)), quote].concat();
                }
                let space = random.choice(["", " "]).unwrap();
                clauses.push([COLUMNS[column], sign, &spelled].join(space));
                passing.retain(|&row| {
                    let cell = &rows[row as usize - 1][column];
                    cell.as_ref()
                        .is_some_and(|it| orders.contains(&it.0.cmp(&bound)))
                });
            }
            let condition = clauses.join(random.choice([" and ", " AND ", "&&"]).unwrap());
            assert_eq!(dir.rows_where(&condition).0, passing, "{condition:?}");
            let count = dir
                .run_with("query p t --count --where", &[&condition])
                .ok();
            assert_eq!(
                count.stdout,
                format!("{}\n", passing.len()),
                "{condition:?}"
            );
        }
    });
}
