use super::ColumnType::{Date, DateTime, Integer, Text, Time, Timestamp};
use super::*;

fn infer(mut inference: Inference, values: &[&str]) -> Result<String, String> {
    (2..)
        .zip(values)
        .for_each(|(line, text)| inference.observe(text, line));
    let format = inference.format().map_err(|error| error.to_string())?;
    let cells = values
        .iter()
        .map(|text| format.read(text).unwrap().to_string());
    Ok(format!("{format} {}", cells.collect::<Vec<_>>().join("|")))
}

fn encode(column_type: ColumnType, text: &str) -> Vec<u8> {
    let encoded = Column::new("c", column_type).encode("i", &text.into());
    encoded.unwrap().unwrap().to_vec()
}

#[test]
fn encodings_keep_the_order_and_the_value() {
    let ascending = [
        (
            Integer,
            "-9223372036854775808 -1 0 255 256 9223372036854775807",
        ),
        (
            ColumnType::Decimal,
            "-1e9000000000 -1.5e200 -1e126 -1e125 -10 -1.01 -1 -0.5 -1e-127 -1e-128 -1e-300 0 1e-300 \
             1e-128 1e-127 0.001 0.1 0.1000000000000000000000000000000000000001 0.101 0.11 1 9.9 10 \
             9007199254740992 9007199254740993 1e125 1e126 1.5e200 1e9000000000",
        ),
        (
            Date,
            "0000-01-01 1900-02-28 1969-12-31 1970-01-01 2000-02-29 9999-12-31",
        ),
        (Time, "00:00:00 00:00:00.000000001 09:59:59.5 23:59:59"),
        (
            DateTime,
            "1969-12-31T23:59:59.25 1970-01-01T00:00:00 2024-02-29T12:00:00",
        ),
        (
            Timestamp,
            "0001-01-01T00:00:00Z 2013-01-01T06:00:00Z 2013-01-01T06:00:00.5Z",
        ),
        (Text, "00501 A NA a ab é"),
    ];
    for (column_type, texts) in ascending {
        let encoded: Vec<_> = texts.split(' ').map(|it| encode(column_type, it)).collect();
        assert!(encoded.is_sorted_by(|a, b| a < b), "{column_type}");
        for (text, bytes) in texts.split(' ').zip(&encoded) {
            assert_eq!(column_type.decode(bytes).unwrap().to_string(), text);
            assert!(column_type.width().is_none_or(|width| width == bytes.len()));
        }
        assert_eq!(
            column_type.to_string().parse::<ColumnType>().unwrap(),
            column_type
        );
        assert_eq!(column_type.decode(&[0xff; 3]), None);
    }
}

#[test]
fn decimals_compare_as_their_units_do() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = || (random.i64(..) >> random.u32(..64), random.i32(0..12));
    for _ in 0..5000 {
        let (a, b) = (draw(), draw());
        let scaled =
            |(units, scale): (i64, i32)| i128::from(units) * 10_i128.pow(12 - scale as u32);
        let (one, other) = (Decimal::new(a.0, a.1), Decimal::new(b.0, b.1));
        assert_eq!(one.cmp(&other), scaled(a).cmp(&scaled(b)), "{one} {other}");
        assert_eq!(one.to_string().parse::<Decimal>().unwrap(), one);
        let unit = 10_i128.pow(12);
        assert_eq!(
            one.floor(),
            (scaled(a).div_euclid(unit), scaled(a) % unit == 0)
        );
    }
}

#[test]
fn decimals_convert_from_and_to_floats_and_are_padded() {
    for float in [0.0, 0.1, -89.5, 1e21, f64::MAX, f64::MIN_POSITIVE, 5e-324] {
        assert_eq!(Decimal::try_from(float).unwrap().to_f64(), float);
    }
    assert_eq!(Decimal::try_from(0.1).unwrap(), Decimal::new(1, 1));
    assert_eq!(Decimal::try_from(-0.0).unwrap(), Decimal::default());
    assert!(Decimal::try_from(f64::NAN).is_err() && Decimal::try_from(f64::INFINITY).is_err());
    assert_eq!(Decimal::new(-1, i32::MIN).to_f64(), f64::NEG_INFINITY);
    assert_eq!(
        format!("{:6}|{0:06}", Decimal::new(-15, 1)),
        "  -1.5|-001.5"
    );
}

#[test]
fn every_day_has_one_date() {
    assert_eq!(calendar::days(1970, 1, 1), Some(0));
    assert_eq!(calendar::days(2000, 3, 1), Some(11_017));
    assert_eq!(calendar::days(1900, 2, 29), None);
    for days in calendar::DAYS.step_by(13) {
        let (year, month, day) = calendar::civil(days);
        assert_eq!(
            calendar::days(year as u32, month, day as u32),
            Some(days as i32)
        );
    }
}

#[test]
fn unambiguous_spellings_are_read() {
    let cases: &[(&[&str], &str)] = &[
        (
            &["1", " -2 ", "NA", "", "NULL", "n/a", "+3"],
            "integer 1|-2|||||3",
        ),
        (
            &["1", "9223372036854775808"],
            "decimal 1|9223372036854775808",
        ),
        (&["1.234", "2"], "decimal 1.234|2"),
        (
            &["1.50", ".5", "1E3", "\u{2212}2"],
            "decimal 1.5|0.5|1000|-2",
        ),
        (&["1,234", "0,5"], "decimal:comma 1.234|0.5"),
        (&["1.234", "1.234,5"], "decimal:comma 1234|1234.5"),
        (&["1,234", "2.5"], "decimal:point 1234|2.5"),
        (&["1,234", "1,234,567"], "integer:point 1234|1234567"),
        (&["1\u{a0}234", "7"], "integer 1234|7"),
        (&["(1.5)", "2-", "３"], "decimal -1.5|-2|3"),
        (&["NA", "NULL", ""], "text NA|NULL|"),
        (&[" a", "b "], "text:exact  a|b "),
        (&["+4930123", "4930123"], "text +4930123|4930123"),
        (&["+4930123", "-4930123"], "integer 4930123|-4930123"),
        (&["$5", "$1,200", "0"], "integer 5|1200|0"),
        (&["-$5.5", "$-6", "($7)", "$ (8)"], "decimal -5.5|-6|-7|-8"),
        (&["1.200,50 €", "-3€", "€ 4"], "decimal:comma 1200.5|-3|4"),
        (&["R$ 1,5", "R$2"], "decimal:comma 1.5|2"),
        (&["CHF 1'200", "5 CHF"], "integer 1200|5"),
        (&["12,5 %", "-3%", "0"], "decimal:comma 12.5|-3|0"),
        (&["$5", "€5"], "text $5|€5"),
        (&["5%", "0.05"], "text 5%|0.05"),
        (&["CAD100", "CAD200"], "text CAD100|CAD200"),
        (&["$5%", "$"], "text $5%|$"),
        (&["(1)", "(2)"], "text (1)|(2)"),
        (&["00501", "10001"], "text 00501|10001"),
        (&["1", "x", "n/a", "NA"], "text 1|x|n/a|NA"),
        (
            &["2024-1-2", "2024/01/03", "4 Jan 2024", "January 5th, 2024"],
            "date 2024-01-02|2024-01-03|2024-01-04|2024-01-05",
        ),
        (
            &["01/02/2024", "13/02/2024"],
            "date:dmy 2024-02-01|2024-02-13",
        ),
        (
            &["1/2/2024 1:05 PM", "2/13/2024"],
            "datetime:mdy 2024-01-02T13:05:00|2024-02-13T00:00:00",
        ),
        (
            &["2024-01-01 00:30:00+01:00", "2024-01-01T06:00Z"],
            "timestamp 2023-12-31T23:30:00Z|2024-01-01T06:00:00Z",
        ),
        (&["12:00 am", "7:05:01,5"], "time 00:00:00|07:05:01.5"),
        (&["6:30 p.m.", "12:01 A.M."], "time 18:30:00|00:01:00"),
        (&["1.5", "#DIV/0!", "#VALUE!"], "decimal 1.5||"),
        (&["x", "#DIV/0!"], "text x|#DIV/0!"),
        (&["12,345", "1,23,45,678"], "integer:point 12345|12345678"),
        (&["1,234,56,789"], "text 1,234,56,789"),
        (&["123,45,678"], "text 123,45,678"),
        (&["1.10.100"], "text 1.10.100"),
        (&["20240131"], "integer 20240131"),
        (
            &["Wednesday, January 31, 2024", "2024年2月1日"],
            "date 2024-01-31|2024-02-01",
        ),
        (
            &["Wed, 31 Dec 1969 23:30:00 -0100"],
            "timestamp 1970-01-01T00:30:00Z",
        ),
        (
            &["Tue 01/02/2024", "03/04/2024"],
            "date:mdy 2024-01-02|2024-03-04",
        ),
        (&["Mon 2024-01-31"], "text Mon 2024-01-31"),
        (&["2023-02-29", "2023-02-28"], "text 2023-02-29|2023-02-28"),
    ];
    for (values, expected) in cases {
        assert_eq!(
            infer(Inference::default(), values).as_deref(),
            Ok(*expected)
        );
    }
}

#[test]
fn ambiguous_columns_are_refused_until_a_type_is_given() {
    let cases: &[(&[&str], &str, &str, &str)] = &[
        (
            &["7", "1,234"],
            "\"1,234\" on line 3",
            "decimal:comma",
            "7|1.234",
        ),
        (&["1.5", "1,5"], "\"1,5\" on line 3", "text", "1.5|1,5"),
        (
            &["01/02/2024"],
            "date:dmy or date:mdy",
            "date:mdy",
            "2024-01-02",
        ),
        (&["31.12.99"], "no century", "date:dmy", "1999-12-31"),
        (
            &["14-01-25"],
            "date:dmy (2025-01-14) or date:ymd (2014-01-25)",
            "date:ymd",
            "2014-01-25",
        ),
        (&["14-Jan-25"], "no century", "date:ymd", "2014-01-25"),
        (&["14-Jan-25"], "no century", "date:dmy", "2025-01-14"),
        (&["14/12/11"], "no century", "date:ydm", "2014-11-12"),
        (&["10/12/11"], "no century", "date:myd", "2012-10-11"),
        (&["10/12/11"], "no century", "date:dym", "2012-11-10"),
        (&["1.200 €"], "two ways", "integer:comma", "1200"),
        (
            &["2024-01-01T01:00Z", "2024-01-02"],
            "has none",
            "timestamp",
            "2024-01-01T01:00:00Z|2024-01-02T00:00:00Z",
        ),
    ];
    for (values, cause, format, cells) in cases {
        let refusal = infer(Inference::default(), values).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
        let given = Inference::default().given(format.parse().unwrap());
        assert_eq!(infer(given, values), Ok(format!("{format} {cells}")));
    }
    let dates = Inference::default().given(Date.into());
    assert_eq!(infer(dates, &["20240131"]).unwrap(), "date 2024-01-31");
    assert!(TextFormat::from(Date).read("31012024").is_err());
    let continental = || Inference::default().expect_decimal_commas();
    assert!(infer(continental(), &["1.234", "7"]).is_err());
    assert_eq!(
        infer(continental(), &["1.234", "7.5"]).unwrap(),
        "decimal:point 1.234|7.5"
    );
}

#[test]
fn a_bound_need_not_be_a_value_of_the_column() {
    let passing = |column_type, condition: &str, values: &'static str| {
        let mut interval = Interval::default();
        for condition in condition.split('&') {
            interval.narrow(&Column::new("c", column_type), &condition.parse()?)?;
        }
        let passes = |text: &&str| interval.contains(&encode(column_type, text));
        Ok::<_, crate::Error>(
            values
                .split(' ')
                .filter(passes)
                .collect::<Vec<_>>()
                .join(" "),
        )
    };
    for (condition, expected) in [
        ("c>-1.5", "-1 0 1 2"),
        ("c<=-1.5", "-2"),
        ("c = 1.0", "1"),
        ("c=0.5", ""),
        ("c>=0&c<2&c>-5&c<9", "0 1"),
        ("c<1e99&c>-1e99", "-2 -1 0 1 2"),
        ("c>=1e99", ""),
        ("c<=-1e99", ""),
        ("c>=NA", ""),
    ] {
        assert_eq!(
            passing(Integer, condition, "-2 -1 0 1 2").unwrap(),
            expected,
            "{condition}"
        );
    }
    let days = "1969-12-30 1969-12-31";
    assert_eq!(
        passing(Date, "c>=1969-12-30 00:01", days).unwrap(),
        "1969-12-31"
    );
    assert_eq!(passing(Text, "c>a", "a a\0 b").unwrap(), "a\0 b");
    for (column_type, condition, cause) in [
        (Integer, "c=x", "is not a 64-bit integer"),
        (ColumnType::Decimal, "c=1,234", "could be 1234 or 1.234"),
        (Date, "c=1/2/2024", "could be 2024-02-01 or 2024-01-02"),
        (Text, "c!=x", "one of = < <= > >="),
        (Text, "c", "not a condition"),
        (Text, "c==x", "not a condition"),
        (Text, "c=>x", "not a condition"),
        (Text, "c<>x", "not a condition"),
    ] {
        let refusal = passing(column_type, condition, "1")
            .unwrap_err()
            .to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}
