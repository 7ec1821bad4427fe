//! `completions`: scripts that offer what `--help` lists.

use std::io;
use std::process::Command;

use crate::sandbox::{Ran, Sandbox};

/// What bash offers for the last word of `line`.
fn offered(dir: &Sandbox, line: &str) -> Vec<String> {
    let ask = r#"source "$1"; shift; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
                 _remanent remanent "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}""#;
    let mut bash = Command::new("bash");
    bash.args(["-c", ask, "bash"]).arg(dir.path("script"));
    let ran = Ran::from(bash.args(line.split(' ')).output().unwrap()).ok();
    ran.stdout.split_whitespace().map(str::to_owned).collect()
}

#[test]
fn bash_completes_verbs_flags_and_choices() {
    let dir = Sandbox::new();
    dir.write("script", dir.ok("completions bash"));
    assert_eq!(offered(&dir, "remanent de"), ["demo", "del"]);
    assert_eq!(offered(&dir, "remanent --v"), ["--version"]);
    assert_eq!(offered(&dir, "remanent scan --re"), ["--reverse"]);
    assert_eq!(offered(&dir, "remanent scan --me"), ["--medium"]);
    assert_eq!(offered(&dir, "remanent load --key-type u"), ["u64"]);
}

#[test]
fn every_shell_gets_a_script_without_the_hidden_verb() {
    let dir = Sandbox::new();
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = dir.ok(&format!("completions {shell}"));
        assert!(script.contains("crashtest"), "{shell}");
        assert!(!script.contains("demo-writer"), "{shell}");
    }
    assert!(dir.ok("completions zsh").starts_with("#compdef remanent\n"));
    dir.run("completions csh").fails(2, "bash, elvish, fish");
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (dir, (reader, writer)) = (Sandbox::new(), io::pipe().unwrap());
    drop(reader);
    let output = dir.command("completions bash").stdout(writer).output();
    assert_eq!(Ran::from(output.unwrap()).ok().stderr, "");
}
