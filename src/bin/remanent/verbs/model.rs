//! `model`: prints what the cost model predicts for a B+-tree.

use remanent::meter::{Cost, CostModel, Technology};
use remanent::{Engine, Latency, Medium};
use serde_json::json;

use crate::failure::Outcome;
use crate::output;

#[derive(clap::Args)]
#[command(
    after_help = "The technology is that of --medium emulated:NAME, and otherwise PCM. \
                  --medium emulated:READ/WRITE gives PCM other delays, in nanoseconds a line."
)]
pub struct Args {
    /// The B+-tree, such as unsorted,node=256
    #[arg(long, default_value = "classic")]
    engine: Engine,
    /// The entries in the tree
    #[arg(long, value_name = "N", default_value = "1000000")]
    keys: u64,
    /// The share of a node that is in use [default: 0.75]
    #[arg(long, value_name = "SHARE")]
    fill: Option<f64>,
    /// The share of lines that miss every cache [default: 1]
    #[arg(long, value_name = "SHARE")]
    miss_rate: Option<f64>,
    /// The share of a write's latency that is waited for [default: 1]
    #[arg(long, value_name = "SHARE")]
    write_stall: Option<f64>,
    /// The bits that flip in a line that is written [default: 128]
    #[arg(long, value_name = "BITS")]
    bits_per_line: Option<f64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

const COLUMNS: [&str; 5] = [
    "lines_read",
    "lines_written",
    "time_ns",
    "energy_nj",
    "bits_flipped",
];

fn figures(cost: Cost) -> [f64; 5] {
    [
        cost.lines_read,
        cost.lines_written,
        cost.time_ns,
        cost.energy_nj,
        cost.bits_flipped,
    ]
}

fn technology(medium: Medium) -> Technology {
    let mut technology = Technology::PCM;
    if let Medium::Emulated(latency) = medium
        && latency != Latency::NONE
    {
        (technology.name, technology.latency) = ("custom", latency);
    }
    let is_named = |named: &Technology| named.latency == technology.latency;
    let named = Technology::all().into_iter().find(is_named);
    named.unwrap_or(technology)
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let technology = technology(medium);
    let mut model = CostModel::new(&args.engine, args.keys)?.technology(technology);
    let setters = [
        CostModel::fill,
        CostModel::miss_rate,
        CostModel::write_stall,
        CostModel::bits_per_line,
    ];
    let values = [
        args.fill,
        args.miss_rate,
        args.write_stall,
        args.bits_per_line,
    ];
    for (set, value) in setters.into_iter().zip(values) {
        model = value.map_or(Ok(model), |value| set(model, value))?;
    }
    let rows = [
        ("search", model.search()),
        ("insert", model.insert()),
        ("remove", model.remove()),
    ];
    let (engine, keys, height) = (args.engine.to_string(), args.keys, model.height());

    if args.json {
        let mut all = json!({ "engine": engine, "keys": keys, "technology": technology.name, "height": height });
        for (operation, cost) in rows {
            all[operation] = COLUMNS.into_iter().zip(figures(cost)).collect();
        }
        return output::line(output::json(&all));
    }
    output::line(format_args!(
        "{engine} with {keys} keys on {}, {height} levels: predicted for each operation",
        technology.name
    ))?;
    output::line(format_args!(
        "{:6}{}",
        "",
        COLUMNS
            .map(|name| format!("{:>15}", name.replace('_', " ")))
            .concat()
    ))?;
    rows.into_iter().try_for_each(|(operation, cost)| {
        output::line(format_args!(
            "{operation}{}",
            figures(cost)
                .map(|figure| format!("{figure:15.2}"))
                .concat()
        ))
    })
}
