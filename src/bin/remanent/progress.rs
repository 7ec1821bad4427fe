//! Progress bars. They draw only when stderr is a terminal, and vanish when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Progress through input, whose length is unknown if it is a pipe.
pub fn bytes(task: &'static str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} {wide_bar} {bytes}/{total_bytes}",
        None => "{msg} {spinner} {bytes}",
    };
    bar(task, total, template)
}

pub fn items(task: &'static str, total: u64) -> ProgressBar {
    bar(
        task,
        Some(total),
        "{msg} {wide_bar} {human_pos}/{human_len}",
    )
}

/// Runs one long call that cannot say how far it has got.
pub fn during<T>(task: &'static str, work: impl FnOnce() -> T) -> T {
    let spinner = bar(task, None, "{msg} {spinner} {elapsed}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    let result = work();
    spinner.finish_and_clear();
    result
}

fn bar(task: &'static str, total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template);
    total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(task)
        .with_finish(ProgressFinish::AndClear)
}
