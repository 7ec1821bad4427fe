//! The command line: parses the arguments, runs one verb and turns its outcome into an exit status.

#![forbid(unsafe_code)]

mod adaptive;
mod bench;
mod conditions;
mod csv_args;
mod csv_input;
mod elf;
mod failure;
mod input;
mod listing;
mod output;
mod pools;
mod progress;
mod scalar;
mod scratch;
mod sizes;
mod table_input;
mod table_output;
mod text_map;
mod verbs;

use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use failure::Failure;
use pools::Opener;

/// Crash-consistent indexes in DAX-mapped and ordinary files
#[derive(Parser)]
#[command(
    name = "remanent",
    version,
    after_help = "Exit status: 0 done, 1 key not found, 2 anything else."
)]
struct Cli {
    #[command(flatten)]
    opener: Opener,
    #[command(subcommand)]
    verb: verbs::Verb,
}

fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => cli.verb.run(cli.opener, Cli::command),
        Err(error) => match error.kind() {
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
            _ => Err(usage_failure(&error)),
        },
    };
    let (status, cause) = match outcome {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::KeyNotFound(cause)) => (1, cause),
        Err(Failure::Other(cause)) => (2, cause),
    };
    output::note(format_args!("remanent: {cause}"));
    ExitCode::from(status)
}

/// Clap's cause and tips on one line, without the usage text that follows them.
fn usage_failure(error: &clap::Error) -> Failure {
    let text = error.to_string();
    let lines: Vec<&str> = text
        .trim_start_matches("error: ")
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more information"))
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect();
    let cause = lines.join(" ").replace(" tip: ", "; ");
    Failure::new(format_args!("{cause} (see --help)"))
}
