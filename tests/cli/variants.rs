//! One table, saved in random combinations of people's habits, always gives the same index.

use encoding_rs::WINDOWS_1252;
use fastrand::Rng;

use crate::sandbox::Sandbox;

/// A city, a code, a price in cents, and a day of March 2024.
const ROWS: [(&str, &str, u32, u32); 3] = [
    ("Köln, Süd", "00501", 123_450, 14),
    ("NA", "10001", 525, 2),
    ("a \"b\"", "02134", 9900, 31),
];
const CLEAN: &str = "row,day,city,zip_code,price\n\
    2,2024-03-02,NA,10001,5.25\n\
    1,2024-03-14,\"Köln, Süd\",00501,1234.5\n\
    3,2024-03-31,\"a \"\"b\"\"\",02134,99\n";

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn variant(random: &mut Rng) -> String {
    let separator = pick(random, &[",", ";", "\t", "|"]);
    let date = pick(
        random,
        &[
            "2024-03-D",
            "D/03/2024",
            "3/D/2024",
            "D.3.2024",
            "D MAR 2024",
            "March D, 2024",
        ],
    );
    let price = pick(random, &["TU.C", "$T,U.C", "T.U,C €", "EUR T U,C"]);
    let header = pick(
        random,
        &[
            "city,zip_code,price,day",
            "CITY,ZIP CODE,PRICE,DAY",
            "City,Zip-Code,Price,Day",
        ],
    );
    let (quotes_all, spare) = (random.bool(), pick(random, &["", separator]));
    let record = |fields: &[&str]| {
        let field = |text: &&str| match quotes_all || text.contains(separator) || text.contains('"')
        {
            true => format!("\"{}\"", text.replace('"', "\"\"")),
            false => text.to_string(),
        };
        fields.iter().map(field).collect::<Vec<_>>().join(separator) + spare + "\n"
    };
    let empty = pick(random, &["", "", "\n", "  \n", ",,,\n"]).replace(',', separator);
    let mut file = pick(
        random,
        &[
            "",
            "Prices\n",
            "Prices, by city\n\n",
            "# a, b, c, d\n",
            "\n",
        ],
    )
    .to_owned();
    file += &record(&Vec::from_iter(header.split(',')));
    for (city, code, cents, day) in ROWS {
        let (start, rest) = price.split_once('T').unwrap();
        let (spacer, rest) = rest.split_once('U').unwrap();
        let whole = match cents / 100 {
            units @ ..1000 => units.to_string(),
            units => format!("{}{spacer}{:03}", units / 1000, units % 1000),
        };
        let price = [
            start,
            &whole,
            &rest.replace('C', &format!("{:02}", cents % 100)),
        ]
        .concat();
        file += &record(&[city, code, &price, &date.replace('D', &day.to_string())]);
        file += &empty;
    }
    file += pick(random, &["", "\nSource: a survey, 2024\n", "# end"]);
    file.replace('\n', pick(random, &["\n", "\r\n", "\r"]))
}

fn encoded(random: &mut Rng, text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match random.u8(..5) {
        0 => text.into(),
        1 => marked.into(),
        2 => WINDOWS_1252.encode(text).0.into(),
        3 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

#[test]
fn every_variant_gives_the_clean_files_index() {
    let (dir, mut random) = (Sandbox::new(), Rng::with_seed(1));
    for _ in 0..150 {
        let text = variant(&mut random);
        let ran = dir.index(
            encoded(&mut random, &text),
            "--columns day,city,zip_code,price",
        );
        assert_eq!(ran.status, Some(0), "{text:?}: {}", ran.stderr);
        assert_eq!(dir.ok("query p t"), CLEAN, "{text:?}");
    }
}
