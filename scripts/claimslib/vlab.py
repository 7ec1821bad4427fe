"""Sha et al.'s VLAB, section 6, and the costs of its Table 2."""

import math
import re
from statistics import mean

from .paper import Paper, percents
from .results import Unmeasured
from .rules import cost, factor, less, together

PAPER = Paper("VLAB", [*(f"Table {n}" for n in range(3, 9)), *(f"Fig. {n}" for n in range(15, 21))])
claim = PAPER.claim
PEERS = ("classic", "bitmap", "unsorted", "wb", "nv")
MIXES = ("grow", "adult", "elder", "a", "b", "d")

# Table 5, for each of the peers.
WORDS = {
    "insert": (38.73, 7.55, 9.65, 2.68, 3.98),
    "remove": (689.42, 75.66, 106.58, 35.01, 56.33),
    "update": (3, 3, 3, 1, 95.15),
}
SPEEDS = {
    "insert": (5.96, 3.05, 2.45, 1.89, 4.49),
    "remove": (5.78, 3.86, 3.16, 3.33, 7.92),
    "update": (1.70, 1.88, 1.54, 1.85, 29.80),
}
# Table 6, for each of the mixes.
MIX_WORDS = {
    "classic": (40.92, 51.43, 670.82, 3, 3, 38.61),
    "bitmap": (7.26, 6.16, 65.04, 3, 3, 7.23),
    "unsorted": (9.38, 8.74, 100.82, 3, 3, 10.29),
    "wb": (2.68, 2.73, 31.88, 1, 1, 2.62),
    "nv": (3.79, 7.97, 57.91, 101.48, 110.29, 3.75),
}
MIX_SPEEDS = {"classic": 3.94, "bitmap": 2.69, "unsorted": 2.42, "wb": 2.53, "nv": 5.29}


def factors(ratios):
    return ", ".join(f"{it:.{max(0, 2 - int(math.log10(it)))}f}" for it in ratios) + "×"


def against_peers(results, measure, job=None, **settings):
    def of(engine):
        return getattr(results.phase("run", job, engine=engine, **settings), measure)

    return [of(peer) / of("vlab") for peer in PEERS]


def judged(ours, papers):
    return factors(ours), together(map(factor, ours, papers))


def costs(job, papers):
    @claim("Table 2", "vlab-costs", f"Bytes, flushes and fences of one {job}", ", ".join(map(str, papers)))
    def _(results):
        phase = results.phase("run", job)
        ours = [count / phase.operations for count in (phase.bytes_changed, phase.lines_flushed, phase.fences)]
        return ", ".join(f"{it:.3g}" for it in ours), together(map(cost, ours, papers))


costs("insert", (17, 2, 2))
costs("remove", (1, 1, 1))
PAPER.not_run("Table 3", "Four new system calls", "-", "It has no result. The view is made by `mmap`.")


def comparisons(phase):
    return phase.bucket_comparisons / phase.bucket_searches


@claim("Table 4", "vlab-search", "Comparisons to find a bucket", "7.87, 8.64, 10.68; trees 22 to 27")
def _(results):
    phases = [results.phase("run", job) for job in ("32", "64", "128")]
    ours = [comparisons(phase) for phase in phases]
    bisection = ", ".join(f"{math.log2(phase.space['nodes']):.1f}" for phase in phases)
    return f"{', '.join(f'{it:.2f}' for it in ours)}; bisection {bisection}", together(map(cost, ours, (7.87, 8.64, 10.68)))


@claim("Table 4", "vlab-search", "The same with skewed keys", "10.68")
def _(results):
    ours = comparisons(results.phase("run", "skewed"))
    return f"{ours:.2f}", cost(ours, 10.68)


def through(results, way):
    """The reads of vlab-view.job through the view or the table."""
    phase = results.phase("run", way)
    if f"through a {way}" not in phase.fields["note"]:
        raise Unmeasured(phase.fields["note"])
    return phase


@claim("Table 4", "vlab-view", "The same in the largest view", "10.68")
def _(results):
    phase = through(results, "view")
    [mappings] = re.findall(r"a view of (\d+)", phase.fields["note"])
    return f"{comparisons(phase):.2f}, with {int(mappings):,} mappings", cost(comparisons(phase), 10.68)


def queries(source, size, papers=None):
    @claim(source, "vlab-queries", f"Reads are faster, at {size} bytes", factors(papers) if papers else "about 2×")
    def _(results):
        return judged(against_peers(results, "seconds", size), papers or [2] * len(PEERS))


queries("Fig. 15", "32")
queries("Fig. 15", "64")
queries("Table 5, Fig. 15", "128", (1.99, 2.02, 1.90, 2.20, 1.85))


@claim("Fig. 15", "vlab-queries", "They read fewer lines, at 32, 64 and 128 bytes", "-")
def _(results):
    return "; ".join(factors(against_peers(results, "lines_read", size)) for size in ("32", "64", "128")), "-"


def largest(job):
    @claim("Fig. 15", "vlab-view", f"Reads are faster than in `wb` at the largest view's size, through the {job}", "2.20×")
    def _(results):
        return judged([results.phase("run", "wb").seconds / through(results, job).seconds], [2.2])


largest("view")
largest("table")


def words(mix, papers):
    @claim("Table 5, Fig. 16", "vlab-operations", f"{mix.capitalize()}s write fewer words", factors(papers))
    def _(results):
        return judged(against_peers(results, "words_written", mix=mix), papers)

    @claim("Fig. 16", "vlab-entry-sizes", f"{mix.capitalize()}s at 32 bytes; at 64", "the same trend")
    def _(results):
        sizes = [against_peers(results, "words_written", size, mix=mix) for size in ("32", "64")]
        verdicts = (factor(it, 1) if paper == 1 else less(1, it) for ours in sizes for it, paper in zip(ours, papers))
        return "; ".join(map(factors, sizes)), together(verdicts)


def speeds(mix, papers):
    @claim("Table 5, Fig. 17a", "vlab-operations", f"{mix.capitalize()}s are faster", factors(papers))
    def _(results):
        return judged(against_peers(results, "seconds", mix=mix), papers)


for mix, papers in WORDS.items():
    words(mix, papers)


def variant(job, mix, text):
    @claim("Table 5, Fig. 16", "vlab-entry-sizes", text, factors(WORDS[mix]))
    def _(results):
        return judged(against_peers(results, "words_written", job), WORDS[mix])


variant("merging", "remove", "Removes, if every tree has `merge=0.5`")
variant("wide-keys", "update", "Updates of an 8-byte value beside a key of 112")
for mix, papers in SPEEDS.items():
    speeds(mix, papers)


@claim("Fig. 17a", "vlab-view", "Inserts, and removes, take longer with the view than with the table", "-")
def _(results):
    def of(mix, budget):
        return results.phase("run", "writes", mix=mix, view_budget=budget).seconds

    return factors(of(mix, "25%") / of(mix, "0") for mix in ("insert", "remove")), "-"


@claim("Fig. 17b", "vlab-operations", "Inserts flush fewer lines; removes do", "38.2, 8.74, 10.2, 3.35, 3.85×; 281, 35.5, 40.0, 15.5, 15.2×")
def _(results):
    inserts, removes = (against_peers(results, "lines_flushed", mix=it) for it in ("insert", "remove"))
    papers = (38.18, 8.74, 10.21, 3.35, 3.85, 281.17, 35.53, 39.99, 15.51, 15.15)
    return f"{factors(inserts)}; {factors(removes)}", together(map(factor, inserts + removes, papers))


@claim("Fig. 17c", "vlab-operations", "Inserts, removes and updates together take fewer fences", "24.5, 3.15, 3.58, 1.63, 1.07×")
def _(results):
    def total(engine):
        return sum(results.phase("run", engine=engine, mix=it).fences for it in WORDS)

    return judged([total(peer) / total("vlab") for peer in PEERS], (24.54, 3.15, 3.58, 1.63, 1.067))


def mixes(file, peer, measure, text, figure, paper):
    @claim("Table 6, Fig. 18", file, f"{text} `{peer}`", figure)
    def _(results):
        theirs, ours = ([getattr(results.phase("run", job, engine=it), measure) for job in MIXES] for it in (peer, "vlab"))
        ratios = [a / b for a, b in zip(theirs, ours)]
        text = f"{factors(ratios)}; mean {factors([mean(ratios)])}; totals {factors([sum(theirs) / sum(ours)])}"
        return text, factor(mean(ratios), paper)


for peer, papers in MIX_WORDS.items():
    figure = f"{factors(papers)}; mean {factors([mean(papers)])}"
    mixes("vlab-mixes", peer, "words_written", "The mixes write fewer words than in", figure, mean(papers))
for file, text in (("vlab-mixes", "They are faster than in"), ("vlab-sql", "Through SQL, faster than in")):
    for peer, paper in MIX_SPEEDS.items():
        mixes(file, peer, "seconds", text, f"mean {paper}×", paper)

PAPER.not_run("Table 6, Fig. 18", "Words written through SQL", "as above", "The extension has no meter")
PAPER.not_run("Table 7", "Insert time that consistency costs", "18 of 55 s; trees 22 to 246", "No engine runs without its flushes and logs. Fig. 17b-c counts them.")
PAPER.not_run("Fig. 19, Fig. 20a", "Throughput and writes on five public traces", "1.6 to 2.1× `classic`", "The traces are not in the repository. The key [`trace`](bench.md#kindmap) runs one.")


def delayed(nanoseconds, papers):
    @claim("Fig. 20b", "vlab-latency", f"Faster with a write delay of {nanoseconds} ns; inserts stand in for the trace", factors(papers))
    def _(results):
        def of(engine):
            return results.phase("load", engine=engine, medium=f"emulated:0/{nanoseconds}").seconds

        return judged([of(peer) / of("vlab") for peer in PEERS], papers)


delayed(0, (7.54, 3.53, 3.07, 2.19, 4.95))
delayed(50, (19.21, 4.67, 5.40, 2.43, 5.28))
delayed(180, (31.66, 6.79, 8.33, 3.26, 5.64))


def memory(spaces, papers):
    ours = [(8 * it["nodes"] + it["dram_bytes"]) / it["used_bytes"] for it in spaces]
    alone = [it["dram_bytes"] / it["used_bytes"] for it in spaces]
    return f"{percents(ours, 2)}; without the page table {percents(alone, 2)}", together(map(cost, ours, papers))


@claim("Table 8", "vlab-operations", "Memory beside the buckets, after inserts and after removes", "0.19, 0.20%")
def _(results):
    return memory([results.phase("run", engine="vlab", mix=it).space for it in ("insert", "remove")], (0.0019, 0.002))


@claim("Table 8", "vlab-view", "The same with the largest view", "0.19%")
def _(results):
    return memory([through(results, "view").space], [0.0019])


@claim("Table 8", "vlab-operations", "Memory beside the leaves of `wb`", "4.04, 3.66%")
def _(results):
    spaces = [results.phase("run", engine="wb", mix=it).space for it in ("insert", "remove")]
    pool = [1 - 4096 * it["nodes"] / it["used_bytes"] for it in spaces]
    ours = [share + it["dram_bytes"] / it["used_bytes"] for share, it in zip(pool, spaces)]
    return f"{percents(ours, 2)}; without DRAM {percents(pool, 2)}", together(map(cost, ours, (0.0404, 0.0366)))
