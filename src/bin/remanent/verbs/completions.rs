//! `completions`: prints a shell's completion script.

use clap_complete::Shell;

use crate::failure::Outcome;
use crate::output::Stdout;

#[derive(clap::Args)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: &Args, whole: &clap::Command) -> Outcome {
    // The generators offer hidden verbs like any other.
    let shown = whole.get_subcommands().filter(|verb| !verb.is_hide_set());
    let mut command = clap::Command::new("remanent")
        .version(env!("CARGO_PKG_VERSION"))
        .args(whole.get_arguments())
        .subcommands(shown);
    // They also panic when a write fails, as it does on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "remanent", &mut script);
    let mut stdout = Stdout::new();
    for line in script.trim_ascii_end().split(|&byte| byte == b'\n') {
        stdout.value(line)?;
    }
    stdout.finish()
}
