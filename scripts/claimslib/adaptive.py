"""Macyna and Kukowski's adaptive merging, section 5.2."""

from .paper import Paper, gains, percents, saved
from .rules import NO, YES, less, level, together

PAPER = Paper("Adaptive merging", [f"Fig. {n}" for n in range(4, 16)])
claim = PAPER.claim
MIXES = ("write-intensive", "balanced", "read-intensive")
BB = "bb,buffered=all"


def simulated(phase):
    """Nanoseconds in the paper's simulator."""
    return 50 * phase.lines_read + 1000 * phase.lines_flushed


def unlogged(phase):
    return 50 * phase.lines_read + 1000 * phase.node_lines


def times(pairs, paper=None):
    """What the first of each pair saves. With no figure from the paper, it must only be less."""
    ours = saved(pairs, simulated)
    verdict = together(less(1 - it, 1) for it in ours) if paper is None else gains(ours, [paper] * len(ours))
    return f"{percents(ours)}; without the logs {percents(saved(pairs, unlogged))}", verdict


def trees(file, new, old, text, figure):
    @claim("Figs. 4 to 6", file, text, figure)
    def _(results):
        return times([[results.phase("run", job, engine=it) for it in (new, old)] for job in MIXES])


trees("buffered-trees", "sb", "ub", "SB+ saves time against UB+ on the write-intensive, balanced and read-intensive mixes", "a little")
trees("buffered-changes", BB, "sb", "BB+ saves time against SB+", "much")
trees("buffered-changes", BB, "ub", "BB+ saves time against UB+", "much")
trees("buffered-trees", "bb", "sb", "Against SB+, if it buffers only inserts", "much")


@claim("Fig. 7", "adaptive-invalidation", "Cost of invalidation", "journal < bitmap < flag")
def _(results):
    ways = ("journal", "bitmap", "flag")
    lines = [results.phase("run", invalidation=way).lines_flushed for way in ways]
    # All three move the same entries, so what they write beyond the least is invalidation.
    ours = ", ".join(f"{way} +{count - min(lines):,}" for way, count in zip(ways, lines))
    return f"{ours} lines", together(YES if a < b else NO for a, b in zip(lines, lines[1:]))


def by_entries(results, new, old, key):
    return [[results.phase("run", job, **{key: it}) for job in (new, old)] for it in results.values(key, new)]


def by_pages(results, new, old, key):
    return [[results.phase("run", method=method, **{key: it}) for method in (new, old)] for it in results.values(key)]


def methods(source, text, paper, new, old, workload=None):
    """A row for merging entry by entry, as the paper does, and one for merging by pages."""
    key, prefix = ("selectivity", f"{workload}-") if workload else ("pattern", "")
    entries = claim(source, "adaptive-entries", text, percents([paper]))
    entries(lambda results: times(by_entries(results, prefix + new, prefix + old, key), paper))
    pages = claim(source, f"adaptive-{workload or 'patterns'}", f"By pages, {'eAM' if new == 'eam' else 'PAM'}", percents([paper]))
    pages(lambda results: times(by_pages(results, new, old, key), paper))


def engines(source, job, text, paper, figure):
    @claim(source, "adaptive-trees", text, figure)
    def _(results):
        widest = results.values("selectivity", job)[-1]
        return times([[results.phase("run", job, engine=it, selectivity=widest) for it in (BB, old)] for old in ("sb", "ub")], paper)


def selectivity(source, job):
    @claim(source, "adaptive-trees", "Queries of 5% take longer than those of 1%", "they do")
    def _(results):
        narrow, wide = (simulated(results.phase("run", job, engine=BB, selectivity=it)) for it in ("1%", "5%"))
        return f"{wide / narrow:.2f}×", less(narrow, wide)


MERGES = "Figs. 8 to 10"
methods(MERGES, "eAM saves time against AM, on random, sequential and new keys", 0.6, "eam", "am")
methods(MERGES, "PAM saves time against eAM", 0, "pam", "eam")


@claim(MERGES, "adaptive-entries", "Bits flipped that eAM saves against AM; and PAM against eAM", "as the times")
def _(results):
    eam, pam = (saved(by_entries(results, *pair, "pattern"), "bits_flipped") for pair in (("eam", "am"), ("pam", "eam")))
    return f"{percents(eam)}; {percents(pam)}", gains(eam + pam, [0.6] * 3 + [0] * 3)


engines("Fig. 11", "random", "In PAM, BB+ saves time against SB+ and UB+", 0, "0%")
methods("Fig. 12", "Workload A: PAM saves time against eAM", 0, "pam", "eam", "a")
engines("Fig. 12", "a", "BB+ against SB+ and UB+", 0, "0%")
selectivity("Fig. 12", "a")
methods("Fig. 13", "Workload B, at 1 and 5%: PAM saves time against eAM", 0.2, "pam", "eam", "b")
engines("Fig. 13", "b", "BB+ against SB+ and UB+", 0, "0%")
selectivity("Fig. 13", "b")
for source, workload in (("Fig. 14", "c"), ("Fig. 15", "d")):
    methods(source, f"Workload {workload.upper()}: PAM saves time against eAM", 0.2, "pam", "eam", workload)
    engines(source, workload, "BB+ against SB+ and UB+", None, "much")
