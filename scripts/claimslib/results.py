"""Reads what `remanent bench --json` prints, and remembers what a row took from it."""

import re


class Unmeasured(Exception):
    """The results lack the pass that a row needs."""


class Phase:
    """One phase of a run. Its attributes are the meter's counts."""

    def __init__(self, results, fields):
        self.results, self.fields = results, fields
        self.operations, self.space = fields["operations"], fields.get("space")

    def __getattr__(self, count):
        if not self.fields.get("meter"):
            raise Unmeasured("no metered pass")
        return self.fields["meter"][count]

    @property
    def seconds(self):
        self.results.use_clock(self.fields["seconds"])
        return self.fields["seconds"]

    @property
    def node_lines(self):
        return self.lines_flushed - self.log_lines_flushed

    @property
    def node_bytes(self):
        return self.bytes_changed - self.log_bytes_changed

    @property
    def node_energy(self):
        """Nanojoules on PCM without the logs' lines, at 2 pJ a bit read and 16 pJ a bit flipped."""
        return self.energy_nj - (2 * 512 * self.log_lines_flushed + 16 * self.log_bits_flipped) / 1000

    @property
    def node_write_backs(self):
        return self.write_backs - self.log_write_backs


class Results:
    """One file's results, as one row uses them."""

    def __init__(self, fields):
        self.fields, self.runs = fields, fields["runs"]
        self.used, self.is_timed = [], False

    def use_clock(self, reading):
        if reading is None:
            raise Unmeasured("no timed pass")
        if self.fields["build"] != "release":
            raise Unmeasured("timed in a debug build")
        self.is_timed = True

    def phase(self, name, job=None, **settings):
        """A phase of the one run that has these settings. An engine may be named by its preset alone."""

        def matches(run, key, value):
            found = run["settings"].get(key, "")
            return found == value or key == "engine" and found.partition(",")[0] == value

        [run] = [
            run
            for run in self.runs
            if job in (None, run["job"]) and all(matches(run, *it) for it in settings.items())
        ]
        [phase] = [phase for phase in run["phases"] if phase["name"] == name]
        self.used.append(run)
        return Phase(self, phase)

    def values(self, key, job=None):
        return distinct(run["settings"][key] for run in self.runs if job in (None, run["job"]))

    def conditions(self):
        """The scale and entry size of the runs that were used, how VLAB searched, and the processor if it matters."""
        counts = distinct(re.sub(r"000$", "k", re.sub(r"000000$", "m", run["settings"]["records"])) for run in self.used)
        parts = [f"{', '.join(counts)} × {', '.join(distinct(map(entry_size, self.used)))}"]
        notes = [phase.get("note") or "" for run in self.used for phase in run["phases"]]
        if searches := distinct(re.findall(r"searched through a (view|table)", " ".join(notes))):
            parts.append(" and ".join(searches))
        if self.is_timed:
            parts.append("timed on " + " ".join(re.sub(r"\((R|TM)\)|Processor|CPU", "", self.fields["cpu"]).split()))
        return "; ".join(parts)


def entry_size(run):
    settings = run["settings"]
    if run["kind"] == "elf":
        return f"{settings['columns']} columns"
    if settings.get("merging") == "entries":
        return "16 B and a record"
    engine = f"{settings.get('engine')},{settings.get('engine_options')}"
    if found := re.search(r"entry=(\d+)", engine):
        return f"{found[1]} B"
    return "16 B" if settings.get("key_size", "8") == settings.get("value_size", "8") == "8" else "16 B and a record"


def distinct(items):
    return list(dict.fromkeys(items))
