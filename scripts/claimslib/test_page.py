"""Run with `python3 -m unittest discover --start-directory scripts`."""

import json
import tempfile
import unittest
from pathlib import Path

from claimslib import rules
from claimslib.page import Refusal, markers, outcomes, renew, split
from claimslib.paper import Paper

PAPER = Paper("P", ["Fig. 1"])
PAPER.claim("Fig. 1a", "job", "Fences", "2")(lambda results: (str(results.phase("run").fences), rules.YES))
PAPER.claim("Fig. 1b", "job", "Time", "2")(lambda results: (str(results.phase("run").seconds), rules.NO))


class Renewing(unittest.TestCase):
    def setUp(self):
        self.page = "before\n" + "".join(markers(PAPER)) + "after\n"

    def renew(self, scale, fences=None, seconds=None, build="release", shrink=False):
        """The two rows after renewing the page from one run."""
        phase = {"name": "run", "operations": 1, "seconds": seconds, "meter": fences and {"fences": fences}}
        phase["note"] = "searched through a table of offsets: a view needs more"
        run = {"job": "j", "kind": "map", "settings": {"records": "5k", "engine": "vlab,entry=64"}, "phases": [phase]}
        with tempfile.TemporaryDirectory() as root:
            directory = Path(root, scale)
            directory.mkdir()
            (directory / "job.json").write_text(json.dumps({"build": build, "cpu": "Z80(R) CPU", "runs": [run]}))
            self.page, _ = renew(self.page, PAPER, [directory], shrink)
        return list(outcomes(split(self.page, PAPER)[1]).values())

    def test_a_row_says_what_it_was_measured_at_and_only_a_timed_one_names_the_processor(self):
        metered, timed = self.renew("quick", fences=3, seconds=1.5)
        self.assertEqual(metered, ("3", "`quick job`: 5k × 64 B; table", "yes"))
        self.assertEqual(timed, ("1.5", "`quick job`: 5k × 64 B; table; timed on Z80", "no"))

    def test_a_row_without_its_pass_stays(self):
        metered, timed = self.renew("quick", fences=3)
        self.assertEqual(timed.verdict, rules.NOT_RUN)
        self.assertEqual(self.renew("quick", seconds=1.5)[0], metered)
        self.assertEqual(renew(self.page, PAPER, [])[0], self.page)

    def test_a_debug_build_renews_counts_and_no_times(self):
        self.renew("quick", fences=3, seconds=1.5)
        self.assertEqual([it.ours for it in self.renew("quick", 4, 9.5, "debug")], ["4", "1.5"])

    def test_a_quick_result_replaces_a_full_one_only_on_request(self):
        full = self.renew("full", fences=3, seconds=1.5)
        self.assertEqual(self.renew("quick", 4, 2.5), full)
        self.assertEqual([it.ours for it in self.renew("quick", 4, 2.5, shrink=True)], ["4", "2.5"])

    def test_a_row_that_no_claim_has_is_not_dropped(self):
        self.renew("quick", fences=3)
        with self.assertRaisesRegex(Refusal, "no claim for the row Fig. 1a, 'Barriers'"):
            renew(self.page.replace("Fences", "Barriers"), PAPER, [])

    def test_every_figure_needs_a_row(self):
        paper = Paper("P", ["Fig. 1", "Fig. 15", "Table II"])
        paper.not_run("Fig. 15a, Table III", "Claim", "1", "Reason")
        with self.assertRaisesRegex(Refusal, "no row for Fig. 1, Table II$"):
            renew(self.page, paper, [])


class Verdicts(unittest.TestCase):
    def test_far_better_than_the_paper_is_suspect(self):
        self.assertEqual([rules.gain(it, 0.2) for it in (0.01, 0.1, 0.2, 0.31)], ["no", "in part", "yes", "suspect"])
        self.assertEqual([rules.factor(it, 3) for it in (1, 2, 3.9, 4.1)], ["no", "in part", "yes", "suspect"])
        self.assertEqual([rules.factor(it, 1) for it in (0.8, 1.05, 1.2)], ["no", "yes", "suspect"])
        self.assertEqual([rules.cost(it, 9) for it in (12, 9, 5)], ["no", "yes", "suspect"])
        self.assertEqual([rules.overhead(it, 1) for it in (2, 1, 0.5)], ["in part", "yes", "suspect"])
        self.assertEqual(rules.together(["yes", "no", "suspect"]), "suspect")
