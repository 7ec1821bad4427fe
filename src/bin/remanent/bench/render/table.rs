//! Tables for the terminal.

use super::columns;
use crate::bench::results::{RunResult, phase_names, with_phase};
use crate::output::escape;

/// The lines for the runs of one job: a table for each phase.
pub fn job(runs: &[RunResult]) -> Vec<String> {
    let name = runs.first().map_or("", |run| &run.settings.job);
    let mut lines = vec![String::new(), format!("[{name}]")];
    lines.extend(columns::media(runs));
    for phase in phase_names(runs) {
        let mut grid = columns::grid(&with_phase(runs, phase));
        for row in &mut grid[1..] {
            row[0] = format!("  {}", escape(&row[0]));
        }
        let width = |column: usize| grid.iter().map(|row| row[column].chars().count()).max();
        let widths: Vec<_> = (0..grid[0].len()).filter_map(width).collect();
        lines.push(String::new());
        lines.extend(grid.iter().map(|row| {
            let padded = row.iter().zip(&widths).enumerate();
            let padded = padded.map(|(column, (cell, width))| {
                let padding = " ".repeat(width - cell.chars().count());
                match column {
                    0 => format!("{cell}{padding}"),
                    _ => format!("  {padding}{cell}"),
                }
            });
            padded.collect::<String>()
        }));
    }
    lines
}
