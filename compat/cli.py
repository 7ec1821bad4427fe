#!/usr/bin/env python3
"""Fails unless one `remanent` takes the verbs, flags, Cargo features and job files of another."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
# Makes any job file take a moment.
TINY = "records=200 operations=20 measure=writes queries=exact,range,partial batch=insert,remove,query:9"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode != 0:
        sys.exit(f"cli: {' '.join(map(str, command))} failed: {done.stderr.strip()}")
    return done.stdout


def section(help, title):
    """The entries under one heading of a help text, each on one line."""
    body = help.partition(f"\n{title}:\n")[2].partition("\n\n")[0]
    return re.sub(r"\n {8,}", "  ", body).splitlines()


class CommandLine:
    """What a binary's help offers, and what it demands."""

    def __init__(self, binary):
        self.offers, self.demands = set(), set()
        verbs = [entry.split()[0] for entry in section(run(binary, "-h"), "Commands")]
        self.verbs = [verb for verb in verbs if verb != "help"]
        for verb in self.verbs:
            self.read_verb(verb, run(binary, verb, "-h"))

    def read_verb(self, verb, help):
        self.offers.add(verb)
        usage = re.search(r"^Usage: .*", help, re.MULTILINE)[0]
        self.demands.update((verb, flag) for flag in re.findall(r"--[\w-]+", usage))
        for number, entry in enumerate(section(help, "Arguments"), 1):
            self.read_values(f"{verb} argument {number}", entry)
            if entry.lstrip().startswith("<"):
                self.demands.add((verb, f"argument {number}"))
        for entry in section(help, "Options"):
            names = entry.strip().partition("  ")[0]
            for flag in re.findall(r"(?<![\w<-])--?[\w-]+", names):
                self.read_values(f"{verb} {flag}{' VALUE' * (' <' in names)}", entry)

    def read_values(self, name, entry):
        self.offers.add(name)
        for values in re.findall(r"\[possible values: (.*?)\]", entry):
            self.offers.update(f"{name} = {value}" for value in values.split(", "))
        for value in re.findall(r"\[default: (\S*?)\]", entry):
            self.offers.add(f"{name}, by default {value}")


def features(project):
    return set(tomllib.loads((project / "Cargo.toml").read_text())["features"])


def runs(binary, job):
    with tempfile.TemporaryDirectory() as directory:
        settings = [f"--set={it}" for it in [*TINY.split(), f"directory={directory}"]]
        return json.loads(run(binary, "bench", job, "--json", *settings))["runs"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the release's source tree")
    parser.add_argument("release", help="its binary")
    parser.add_argument("current", help="the binary of this tree")
    arguments = parser.parse_args()
    release, current = CommandLine(arguments.release), CommandLine(arguments.current)
    jobs = sorted(arguments.source.glob("scripts/jobs/*.job"))
    if not (jobs and release.demands and any(" --" in it for it in release.offers)):
        sys.exit("cli: cannot find the release's job files, or cannot read its help")

    breaks = [f"gone or changed: {it}" for it in release.offers - current.offers]
    demands = current.demands - release.demands
    breaks += [f"{verb} now needs {what}" for verb, what in demands if verb in release.verbs]
    breaks += [f"gone: the feature {it}" for it in features(arguments.source) - features(PROJECT)]
    breaks += [f"{job.name} runs nothing" for job in jobs if not runs(arguments.current, job)]
    if breaks:
        sys.exit("\n".join([*sorted(breaks), f"cli: {len(breaks)} promises broken"]))
    print(f"cli: all {len(release.offers)} verbs, flags and values kept; {len(jobs)} job files run")


if __name__ == "__main__":
    main()
