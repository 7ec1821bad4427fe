"""Hu's thesis on the predictive B+-tree, chapter 6."""

from .paper import Paper, added, gains, percents, saved, savings
from .rules import less, level, together

PAPER = Paper("Predictive tree", ["Table 6.1", *(f"Fig. 6.{n}" for n in range(1, 6))])
claim = PAPER.claim
NODES = (256, 512, 1024)
# A predictive tree's preset, and that of the tree with the same leaves and no buffer.
UNSORTED, SORTED = ("bp", "unsorted"), ("bp-minus", "classic")
WRITES = {UNSORTED: (0.05, 0.22, 0.37), SORTED: (0.25, 0.33, 0.42)}


def cycles(phase):
    """The thesis's cycles in PCM: 288 for a line read, and 281 for 4 bytes written."""
    return 288 * phase.lines_read + 281 * phase.node_bytes / 4


def loads(results, trees, split="forecast", order="skewed"):
    """A predictive tree's load beside the plain tree's, at each size of node."""

    def is_wanted(engine):
        return engine.partition(",")[0] == trees[0] and (engine.partition("split=")[2] or "predicted") == split

    [engine] = filter(is_wanted, results.values("engine"))
    return [
        [results.phase("load", engine=it, engine_options=f"node={node}", insert_order=order) for it in (engine, trees[1])]
        for node in NODES
    ]


def operations(results, job, trees, node, order="skewed", phase="run"):
    return [results.phase(phase, job, engine=it, engine_options=f"node={node}", insert_order=order) for it in trees]


PAPER.not_run("Table 6.1", "Parameters", "a buffer of 5%; 4, 8 and 16 lines a node", "It has no result. The jobs have these values.")


def writes(file, trees, split, text):
    @claim("Fig. 6.1a", file, text, percents(WRITES[trees]))
    def _(results):
        return savings(loads(results, trees, split), "node_bytes", "bytes_changed", WRITES[trees])


for trees, leaves in ((UNSORTED, "unsorted"), (SORTED, "sorted")):
    writes("predictive-splits", trees, "forecast", f"Inserts change fewer bytes with {leaves} leaves, at 4, 8 and 16 lines")
    writes("predictive-splits", trees, "predicted", f"`split=predicted`, {leaves}")
    writes("predictive", trees, "predicted", f"`split=predicted`, {leaves}, in a second job")
    writes("predictive-splits", trees, "median", f"`split=median`, {leaves}")


def against_forecast(measure, text):
    @claim("Fig. 6.1", "predictive-splits", f"{text} that `predicted` saves against `forecast`: unsorted; with shifting keys; sorted", "-")
    def _(results):
        def shares(trees, order):
            ours, theirs = ([new for new, _ in loads(results, trees, it, order)] for it in ("predicted", "forecast"))
            return percents(saved(zip(ours, theirs), measure), 1)

        return "; ".join([shares(UNSORTED, "skewed"), shares(UNSORTED, "shifting"), shares(SORTED, "skewed")]), "-"


against_forecast("bytes_changed", "Bytes, the log's too,")
against_forecast("energy_nj", "Energy")


@claim("Fig. 6.1b", "predictive-splits", "Inserts take less energy, with unsorted leaves", "about 5, 22, 37%")
def _(results):
    return savings(loads(results, UNSORTED), "node_energy", "energy_nj", WRITES[UNSORTED])


@claim("Fig. 6.1c", "predictive-splits", "They take fewer cycles: unsorted at 16 lines; sorted at 4, 8 and 16", "18; 14, 22, 35%")
def _(results):
    ours = saved(loads(results, UNSORTED)[-1:] + loads(results, SORTED), cycles)
    return percents(ours, 1).replace(",", ";", 1), gains(ours, (0.18, 0.14, 0.22, 0.35))


def updates(trees, text, papers, node):
    @claim("Fig. 6.2", "predictive-operations", f"Updates save bytes, energy and cycles, with {text}", percents(papers))
    def _(results):
        pair = [operations(results, "update", trees, node)]
        ours = [saved(pair, it)[0] for it in ("node_bytes", "node_energy", cycles)]
        return f"{percents(ours, 1)}; bytes with the log {percents(saved(pair, 'bytes_changed'), 1)}", gains(ours, papers)


updates(UNSORTED, "unsorted leaves of 16 lines", (0.24, 0.26, 0.19), 1024)
updates(SORTED, "sorted leaves of 4 lines", (0.14, 0.22, 0.07), 256)


@claim("Fig. 6.3a", "predictive-operations", "`bp` and `bp-minus` save cycles of a search against `unsorted`, at 16 lines", "both do")
def _(results):
    pairs = [operations(results, "point", (it, "unsorted"), 1024) for it in ("bp", "bp-minus")]
    return percents(saved(pairs, cycles), 1), together(less(*map(cycles, pair)) for pair in pairs)


@claim("Fig. 6.3b", "predictive-operations", "`bp` adds cycles to a range, at 4 and 16 lines", "some, and none")
def _(results):
    pairs = [operations(results, "range", UNSORTED, node) for node in (256, 1024)]
    ours = added(pairs, cycles)
    return percents(ours, 1), together([less(*map(cycles, reversed(pairs[0]))), level(ours[1])])


def leaf_use(source, file, split, order, text):
    @claim(source, file, text, "a little under 70%")
    def _(results):
        ours = [new.space["entries"] / new.space["capacity"] for new, _ in loads(results, UNSORTED, split, order)]
        return percents(ours), together(level(share - 0.7) for share in ours)


leaf_use("Fig. 6.4", "predictive-splits", "forecast", "skewed", "Leaf use at the end, at 4, 8 and 16 lines")
leaf_use("Fig. 6.4", "predictive", "predicted", "skewed", "`split=predicted`")


@claim("Fig. 6.5a-d", "predictive-operations", "Shifting keys change `bp`'s saving of cycles in inserts, updates, searches and ranges, at 16 lines", "little")
def _(results):
    def shares(order):
        parts = (("update", "load"), ("update", "run"), ("point", "run"), ("range", "run"))
        return saved([operations(results, job, UNSORTED, 1024, order, phase) for job, phase in parts], cycles)

    skewed, shifting = shares("skewed"), shares("shifting")
    return f"from {percents(skewed)} to {percents(shifting)}", together(level(a - b) for a, b in zip(skewed, shifting))


leaf_use("Fig. 6.5e", "predictive-splits", "forecast", "shifting", "Leaf use with shifting keys")
leaf_use("Fig. 6.5e", "predictive", "predicted", "shifting", "`split=predicted`")
