"""A paper's claims, and the ways of comparing that several papers share."""

import re
from dataclasses import dataclass
from typing import Callable, Optional

from .results import distinct
from .rules import gain, level, together


@dataclass
class Claim:
    source: str
    text: str
    figure: str
    # The job file, and a function from its results to our figure and a verdict; or why it is not run.
    file: Optional[str] = None
    measure: Optional[Callable] = None
    reason: Optional[str] = None


class Paper:
    def __init__(self, name, evaluation):
        """`evaluation` names every table and figure of the paper's evaluation."""
        self.name, self.evaluation, self.claims = name, evaluation, []

    def claim(self, source, file, text, figure):
        return lambda measure: self.claims.append(Claim(source, text, figure, file, measure))

    def not_run(self, source, text, figure, reason):
        self.claims.append(Claim(source, text, figure, reason=reason))

    def uncovered(self):
        sources = ", ".join(claim.source for claim in self.claims)
        for first, last in re.findall(r"Figs\. (\d+) to (\d+)", sources):
            sources += "".join(f", Fig. {n}" for n in range(int(first), int(last) + 1))
        return [it for it in self.evaluation if not re.search(rf"{re.escape(it)}(?![\dIV])", sources)]

    def delay(self, source, profile, name, figure):
        @self.claim(source, "delay", f"Read/write delay of {name}, in ns", figure)
        def _(results):
            phases = [results.phase(it, medium=f"emulated:{profile}") for it in ("read", "update")]
            figures = [phase.fields["figures"] for phase in phases]
            results.use_clock(figures[0]["measured_ns"])
            verdicts = (level(it["measured_ns"] / it["stated_ns"] - 1) for it in figures)
            return "/".join(f"{it['measured_ns']:.1f}" for it in figures), together(verdicts)


def saved(pairs, measure):
    """The share that the first phase of each pair saves, in an attribute or a function of phases."""
    of = measure if callable(measure) else lambda phase: getattr(phase, measure)
    return [1 - of(new) / of(old) for new, old in pairs]


def added(pairs, measure):
    return [-share for share in saved(pairs, measure)]


def percents(shares, digits=0):
    return ", ".join(f"{round(100 * share, digits) + 0.0:.{digits}f}" for share in shares) + "%"


def gains(ours, papers):
    return together(gain(*pair) for pair in zip(ours, papers, strict=True))


def savings(pairs, measure, with_log, papers):
    """What the first of each pair saves without the log's share, which decides the verdict, and with it."""
    ours, logged = saved(pairs, measure), saved(pairs, with_log)
    return "; with the log ".join(distinct(percents(it, 1) for it in (ours, logged))), gains(ours, papers)
