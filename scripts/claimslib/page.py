"""The tables of docs/claims.md. The page is also the store: a row that has no new result stays as it is."""

import json
from typing import NamedTuple

from .results import Results, Unmeasured
from .rules import NOT_RUN

HEAD = "| In the paper | Claim | Its figure | Ours | Measured at | Holds |\n|---|---|---|---|---|---|\n"


class Refusal(Exception):
    """The page cannot be renewed, for this reason."""


class Outcome(NamedTuple):
    ours: str
    conditions: str
    verdict: str

    @property
    def is_full(self):
        return self.conditions.startswith("`full ")


def markers(paper):
    return f"<!-- scripts/claims: {paper.name} -->\n", "<!-- scripts/claims: end -->\n"


def split(page, paper):
    """What comes before a paper's table, the table, and what comes after it."""
    start, end = markers(paper)
    before, _, rest = page.partition(start)
    table, found, after = rest.partition(end)
    if not found:
        raise Refusal(f"the page lacks {start.strip()}, or the end of that table")
    return before + start, table, end + after


def outcomes(table):
    rows = (line[2:-2].split(" | ") for line in table.splitlines()[2:])
    return {(source, text): Outcome(*rest) for source, text, _, *rest in rows}


def measure(claim, directories):
    """The outcome from the last directory that has what the claim needs, or why there is none."""
    lack = "no result"
    for directory in reversed(directories):
        path = directory / f"{claim.file}.json"
        if not path.exists():
            continue
        try:
            results = Results(json.loads(path.read_text(encoding="utf-8")))
            ours, verdict = claim.measure(results)
            return Outcome(ours, f"`{directory.name} {claim.file}`: {results.conditions()}", verdict)
        except Unmeasured as cause:
            lack = str(cause)
        except (ValueError, KeyError, TypeError, ZeroDivisionError) as error:
            raise Refusal(f"{path} is not the result of today's {claim.file} ({error!r})") from error
    return lack


def renew(page, paper, directories, shrink=False):
    """The page with a paper's table renewed, and for each row that was kept its job file and why."""
    before, table, after = split(page, paper)
    old, rows, kept = outcomes(table), [], []
    for claim in paper.claims:
        previous = old.pop((claim.source, claim.text), None)
        outcome = Outcome(claim.reason, "-", NOT_RUN) if claim.reason else measure(claim, directories)
        if isinstance(outcome, Outcome) and previous and previous.is_full and not (outcome.is_full or shrink):
            outcome = "measured at full scale; --shrink replaces it"
        if isinstance(outcome, str):
            kept.append((claim.file, outcome))
            outcome = previous or Outcome("No result yet", f"`quick {claim.file}`", NOT_RUN)
        rows.append(f"| {' | '.join([claim.source, claim.text, claim.figure, *outcome])} |\n")
    for source, text in old:
        raise Refusal(f"{paper.name} has no claim for the row {source}, {text!r}; rename or delete it in the page")
    if missing := paper.uncovered():
        raise Refusal(f"{paper.name} has no row for {', '.join(missing)}")
    return before + HEAD + "".join(rows) + after, kept
