//! The tests that need simulated hardware.

mod barriers;

use super::{CrashTest, Hardware};
use crate::Engine;

/// Also the lower bounds that the docs state, when the three are added up.
fn survives(hardware: Hardware) {
    for engine in Engine::all() {
        let report = CrashTest::new()
            .engine(engine)
            .hardware(hardware)
            .ops(480)
            .run()
            .unwrap();
        println!("{hardware:?}: {report}");
        assert!(report.images >= 7_000, "{report}");
        let kinds = [
            report.in_creation,
            report.in_growth,
            report.in_splits,
            report.in_merges,
            report.in_recovery,
            report.repeated,
        ];
        assert!(kinds.iter().all(|&images| images >= 20), "{report}");
    }
}

#[test]
fn the_one_fence_protocol_survives_crashes_with_ordered_lines() {
    survives(Hardware::OrderedLines);
}

#[test]
fn the_strict_protocol_survives_crashes_with_torn_lines() {
    survives(Hardware::TornLines);
}

#[test]
fn the_journal_survives_crashes_on_a_disk() {
    survives(Hardware::Disk);
}
