//! `man`: prints a manual page, made from the same descriptions as `--help`.

use clap::{Arg, Command};
use roff::{Roff, bold, italic, roman};

use crate::failure::Outcome;
use crate::output::Stdout;

pub fn run(mut whole: Command) -> Outcome {
    whole.build();
    let mut page = Roff::new();
    let source = concat!("remanent ", env!("CARGO_PKG_VERSION"));
    page.control("TH", ["REMANENT", "1", "\"\"", source]);
    page.control("SH", ["NAME"]);
    page.text([roman(format!("remanent - {}", text(whole.get_about())))]);
    page.control("SH", ["SYNOPSIS"]);
    page.text([bold(usage(&mut whole))]);
    page.control("SH", ["OPTIONS"]);
    whole.get_arguments().for_each(|it| argument(&mut page, it));
    page.control("SH", ["COMMANDS"]);
    let shown = |verb: &&mut Command| !verb.is_hide_set() && verb.get_name() != "help";
    for verb in whole.get_subcommands_mut().filter(shown) {
        page.control("SS", [verb.get_name()]);
        page.text([bold(usage(verb))]).control("PP", []);
        page.text([roman(text(verb.get_about()))]);
        let own = |it: &&Arg| !it.is_global_set() && it.get_id() != "help";
        (verb.get_arguments().filter(own)).for_each(|it| argument(&mut page, it));
        page.control("PP", []).control("nf", []);
        page.text([roman(text(verb.get_after_help()))]);
        page.control("fi", []);
    }
    page.control("SH", ["NOTES"]);
    page.text([roman(text(whole.get_after_help()))]);

    let mut out = Stdout::new();
    out.write(page.render().as_bytes())?;
    out.finish()
}

fn text(styled: Option<&clap::builder::StyledStr>) -> String {
    styled.map(ToString::to_string).unwrap_or_default()
}

fn usage(command: &mut Command) -> String {
    command
        .render_usage()
        .to_string()
        .replacen("Usage: ", "", 1)
}

fn argument(page: &mut Roff, argument: &Arg) {
    let takes_value = argument.get_action().takes_values();
    let mut term = Vec::from_iter(argument.get_long().map(|long| bold(format!("--{long} "))));
    let names = argument.get_value_names().filter(|_| takes_value);
    term.extend(names.map(|names| italic(names.join(" "))));
    page.control("TP", []).text(term);

    let mut help = text(argument.get_help());
    let values = argument.get_possible_values();
    let values: Vec<_> = values.iter().map(|value| value.get_name()).collect();
    if !values.is_empty() {
        help += &format!(" [possible values: {}]", values.join(", "));
    }
    if let ([default], true) = (argument.get_default_values(), takes_value) {
        help += &format!(" [default: {}]", default.display());
    }
    page.text([roman(help)]);
}
