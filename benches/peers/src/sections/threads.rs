//! Two threads against one on the same map.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use anyhow::{Result, ensure};

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Ours, StdMap, Store};
use crate::timing::{in_parallel, median, nanoseconds};
use crate::workload;

const ROUNDS: usize = 5;

/// Wall-clock nanoseconds per operation in each round, with one thread and with two.
#[derive(Default)]
struct Scaling([Vec<f64>; 2]);

impl Scaling {
    fn time(
        &mut self,
        threads: usize,
        keys: &[u64],
        work: impl Fn(&[u64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let ns = nanoseconds(|| in_parallel(threads, keys, work))?;
        self.0[threads - 1].push(ns / keys.len() as f64);
        Ok(())
    }

    fn speedup(&self) -> f64 {
        let [one, two] = &self.0;
        median(one.iter().zip(two).map(|(one, two)| one / two).collect())
    }

    fn print_row(&self, name: &str) {
        let [one, two] = self
            .0
            .clone()
            .map(|rounds| format!("{:.0}", median(rounds)));
        report::table_row(&[name.into(), one, two, format!("{:.2}x", self.speedup())]);
    }
}

/// Nanoseconds for a cache line to pass from one thread to the other. A host may move a virtual machine's
/// processors onto cores that share no cache, which multiplies this, and with it what writers pay at each split.
fn handover() -> Result<f64> {
    const PASSES: u64 = 20_000;
    let turn = AtomicU64::new(0);
    let play = |side: &[u64]| {
        for pass in (side[0]..PASSES).step_by(2) {
            for spins in (1u32..).take_while(|_| turn.load(Acquire) != pass) {
                spins.is_multiple_of(4096).then(std::thread::yield_now);
            }
            turn.store(pass + 1, Release);
        }
        Ok(())
    };
    Ok(nanoseconds(|| in_parallel(2, &[0, 1], play))? / PASSES as f64)
}

pub fn run(args: &Args) -> Result<()> {
    let keys = workload::keys(args.memory_keys());
    let probes = workload::probes(&keys);
    report::heading(
        "Threads",
        &format!(
            "{} inserts into a new pool on tmpfs, then {} gets. Medians of {ROUNDS} alternating \
             rounds. Gets from a shared BTreeMap show how far the machine itself scales.",
            keys.len(),
            probes.len(),
        ),
    );

    let control = args.peer("btreemap", || {
        let map = StdMap::default();
        map.insert_each(&keys).map(|()| map)
    })?;
    let [mut insert, mut get, mut control_get] = <[Scaling; 3]>::default();
    let mut handovers = Vec::new();
    for round in 0..ROUNDS {
        for threads in if round % 2 == 0 { [1, 2] } else { [2, 1] } {
            let scratch = args.memory_scratch()?;
            let ours = Ours::create(&scratch.path().join("pool"), EMULATED)?;
            let before = handover()?;
            insert.time(threads, &keys, |keys| ours.insert_each(keys))?;
            if threads == 2 {
                handovers.push(format!("{before:.0}, {:.0}", handover()?));
            }
            ensure!(ours.map.len() == keys.len() as u64, "inserts were lost");
            get.time(threads, &probes, |keys| ours.get_each(keys))?;
            if let Some(control) = &control {
                control_get.time(threads, &probes, |keys| control.get_each(keys))?;
            }
        }
    }

    report::table_head(&["ns per operation", "One thread", "Two threads", "Speed-up"]);
    insert.print_row("remanent insert");
    get.print_row("remanent get");
    if control.is_some() {
        control_get.print_row("BTreeMap get");
    }
    report::table_head(&[
        "Round",
        "Speed-up of inserts",
        "A line's handover before and after, ns",
    ]);
    for (round, handover) in handovers.into_iter().enumerate() {
        let speedup = insert.0[0][round] / insert.0[1][round];
        report::table_row(&[(round + 1).to_string(), format!("{speedup:.2}x"), handover]);
    }
    let targets = Targets::begin();
    targets.at_least("Get speed, two threads against one", get.speedup(), 1.7);
    targets.at_least(
        "Insert speed, two threads against one",
        insert.speedup(),
        1.7,
    );
    Ok(())
}
