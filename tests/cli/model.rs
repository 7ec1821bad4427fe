//! `model`: the cost model's predictions, and what it refuses.

use remanent::{CostModel, Technology};
use serde_json::Value;

use crate::sandbox::Sandbox;

fn predicted(flags: &str) -> Value {
    serde_json::from_str(&Sandbox::new().ok(&format!("model --json {flags}"))).unwrap()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64) {
    let error = (found.as_f64().unwrap() - expected).abs();
    assert!(error < 1e-9, "{found}, not {expected}");
}

#[test]
fn every_flag_reaches_the_model() {
    let found = predicted(
        "--engine unsorted,node=512 --keys 5000 --fill 0.6 --miss-rate 0.5 --write-stall 0.25 \
         --bits-per-line 64 --medium emulated:reram",
    );
    let model = CostModel::new(&"unsorted,node=512".parse().unwrap(), 5000)
        .and_then(|it| it.fill(0.6)?.miss_rate(0.5)?.write_stall(0.25))
        .and_then(|it| it.technology(Technology::RERAM).bits_per_line(64.0))
        .unwrap();
    assert_eq!(found["technology"], "reram");
    assert_eq!(found["keys"], 5000);
    assert_eq!(found["height"], model.height());
    for (operation, cost) in [
        ("search", model.search()),
        ("insert", model.insert()),
        ("remove", model.remove()),
    ] {
        assert_near(&found[operation]["lines_read"], cost.lines_read);
        assert_near(&found[operation]["lines_written"], cost.lines_written);
        assert_near(&found[operation]["time_ns"], cost.time_ns);
        assert_near(&found[operation]["energy_nj"], cost.energy_nj);
        assert_near(&found[operation]["bits_flipped"], cost.bits_flipped);
    }
}

#[test]
fn the_users_own_delays_replace_those_of_pcm() {
    let pcm = predicted("--medium auto");
    let slower = predicted("--medium emulated:50/1500");
    assert_eq!(pcm["technology"], "pcm");
    assert_eq!(slower["technology"], "custom");
    assert_eq!(slower["search"], pcm["search"]);
    let figure = |name: &str| pcm["insert"][name].as_f64().unwrap();
    let expected = figure("time_ns") + 1000.0 * figure("lines_written");
    assert_near(&slower["insert"]["time_ns"], expected);
}

#[test]
fn the_table_has_the_figures_of_the_json() {
    let (table, json) = (Sandbox::new().ok("model"), predicted("--keys 1000000"));
    let lines: Vec<_> = table.lines().collect();
    assert!(lines[0].starts_with("classic with 1000000 keys on pcm"));
    assert_eq!(lines.len(), 5);
    for (line, operation) in lines[2..].iter().zip(["search", "insert", "remove"]) {
        let cells: Vec<_> = line.split_whitespace().collect();
        let written = json[operation]["lines_written"].as_f64().unwrap();
        assert_eq!((cells[0], cells[2]), (operation, &*format!("{written:.2}")));
    }
}

#[test]
fn what_it_cannot_model_is_refused() {
    let dir = Sandbox::new();
    for (flags, cause) in [
        ("--engine hybrid", "does not cover hybrid"),
        ("--engine bp", "does not cover bp"),
        ("--engine oak", "unknown engine"),
        ("--fill 0.2", "from 0.5 to 1"),
        ("--miss-rate nan", "from 0 to 1"),
        ("--bits-per-line 513", "from 0 to 512"),
    ] {
        dir.run(&format!("model {flags}")).fails(2, cause);
    }
}
