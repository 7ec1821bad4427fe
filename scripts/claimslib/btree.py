"""Chi, Lee and Xie's schemes for B+-trees, section V."""

from .paper import Paper, added, gains, percents, saved, savings
from .rules import NO, YES, cost, gain, level, together

PAPER = Paper("B+-tree schemes", ["Table III", "Fig. 4", "Fig. 5", "Fig. 6", "Fig. 7"])
claim = PAPER.claim
MEDIA = ("pcm", "stt-ram", "reram")

PAPER.delay("Table III", "pcm", "PCM", "50/500")
PAPER.delay("Table III", "stt-ram", "STT-RAM", "15/20")
PAPER.delay("Table III", "reram", "ReRAM", "15/100")


def sized(results, phase, engine, node):
    return results.phase(phase, "node-size", engine=engine, engine_options=f"node={node}")


def by_size(results, phase, nodes, new="unsorted", old="classic"):
    return [[sized(results, phase, it, node) for it in (new, old)] for node in nodes]


def by_overflow(results, phase, classic):
    return [(results.phase(phase, "overflow", engine_options=f"overflow={n}"), classic) for n in (1, 4)]


def removing(results, engine, merge):
    return results.phase("run", "merging", engine=engine, engine_options=f"merge={merge}")


def by_merging(results):
    return [[removing(results, engine, it) for it in (0, 0.5)] for engine in results.values("engine", "merging")]


def near(ours, papers):
    """For costs that are added."""
    return percents(ours, 1), together(gain(paper - it, 0) for it, paper in zip(ours, papers, strict=True))


def timed(source, text, phase, new, old, papers, figure):
    @claim(source, "btree-times", f"{text} at 16 lines, on PCM, STT-RAM and ReRAM", figure)
    def _(results):
        pairs = [[results.phase(phase, engine=it, medium=f"emulated:{name}") for it in (new, old)] for name in MEDIA]
        return near(added(pairs, "seconds"), papers)


timed("Fig. 4a-c", "Unsorted leaves add insert time", "load", "unsorted", "classic", (0, 0.138, 0.109), "0, up to 13.8, up to 10.9%")
timed("Fig. 4a-c", "Sub-balanced leaves add to that", "load", "sub-balanced", "unsorted", [-0.055] * 3, "-1.1 to -5.5%")
PAPER.not_run("Fig. 4d, Fig. 5d, Fig. 7d", "Instructions executed", "more with unsorted leaves, but for removes", "The meter counts no instructions")


@claim("Fig. 4e-g", "btree-accesses", "Unsorted leaves cut insert energy on PCM, at 4 and 16 lines", "15.0, 66.8%")
def _(results):
    return savings(by_size(results, "load", (256, 1024)), "node_energy", "energy_nj", (0.15, 0.668))


@claim("Fig. 4h", "btree-accesses", "They add reads, at 4, 8 and 16 lines", "more as nodes grow")
def _(results):
    ours = added(by_size(results, "load", (256, 512, 1024)), "cache_misses")
    return percents(ours, 1), together(YES if it >= 0.02 else NO for it in ours)


@claim("Fig. 4i", "btree-write-backs", "They cut insert writes, at 2, 4 and 16 lines", "0, 19.3, 62.1%")
def _(results):
    return savings(by_size(results, "load", (128, 256, 1024)), "node_write_backs", "write_backs", (0, 0.193, 0.621))


@claim("Fig. 4i", "btree-node-size", "The same in lines flushed", "0, 19.3, 62.1%")
def _(results):
    return savings(by_size(results, "load", (128, 256, 1024)), "node_lines", "lines_flushed", (0, 0.193, 0.621))


@claim("Fig. 4i", "btree-accesses", "Sub-balanced leaves add writes to those, at 2, 4, 8 and 16 lines", "0%")
def _(results):
    pairs = by_size(results, "load", (128, 256, 512, 1024), "sub-balanced", "unsorted")
    return near(added(pairs, "node_write_backs"), [0] * 4)


timed("Fig. 5a-c", "Unsorted leaves add search time", "run", "unsorted", "classic", (0.093, 0.154, 0.151), "9.3, 15.4, 15.1%")


@claim("Fig. 5e-g", "btree-accesses", "They add search energy on PCM, at 16 lines", "13.3%")
def _(results):
    [ours] = added(by_size(results, "run", [1024]), "energy_nj")
    return percents([ours], 1), cost(ours, 0.133)


@claim("Fig. 5h-i", "btree-accesses", "They add reads to a search, at 2, 4, 8 and 16 lines, and no writes", "few, but at 16")
def _(results):
    pairs = by_size(results, "run", (128, 256, 512, 1024))
    ours, writes = added(pairs, "cache_misses"), sum(new.write_backs for new, _ in pairs)
    verdicts = [*(level(max(it, 0)) for it in ours[:3]), YES if ours[3] > 0.1 and not writes else NO]
    return f"{percents(ours, 1)}; {writes} writes", together(verdicts)


@claim("Fig. 6a", "btree-write-backs", "Overflow factors 1 and 4 cut insert writes, at 2 lines", "6.2, 12.9%")
def _(results):
    pairs = by_overflow(results, "load", sized(results, "load", "classic", 128))
    return savings(pairs, "node_write_backs", "write_backs", (0.062, 0.129))


@claim("Fig. 6a", "btree-overflow", "The same in lines flushed", "6.2, 12.9%")
def _(results):
    pairs = by_overflow(results, "load", results.phase("load", "classic"))
    return savings(pairs, "node_lines", "lines_flushed", (0.062, 0.129))


@claim("Fig. 6a", "btree-accesses", "They cut insert energy on PCM", "4.0, 8.3%")
def _(results):
    pairs = by_overflow(results, "load", sized(results, "load", "classic", 128))
    return savings(pairs, "node_energy", "energy_nj", (0.04, 0.083))


@claim("Fig. 6b", "btree-accesses", "They add reads to a search", "0.4, 12.2%")
def _(results):
    pairs = by_overflow(results, "run", sized(results, "run", "classic", 128))
    return near(added(pairs, "cache_misses"), (0.004, 0.122))


PAPER.not_run("Fig. 6, Fig. 7a-c", "Time with overflow leaves, and of removes", "within 5.2% of the classic tree", "Two timings of one job differ by more")


@claim("Fig. 7e-g", "btree-accesses", "A merging factor of 0, not 0.5, cuts the energy of removes on PCM", "up to 35%")
def _(results):
    best = max(by_merging(results), key=lambda pair: saved([pair], "node_energy"))
    return savings([best], "node_energy", "energy_nj", [0.35])


@claim("Fig. 7h", "btree-merging", "It takes more space", "up to 2.5×")
def _(results):
    ours = max(new.space["nodes"] / old.space["nodes"] for new, old in by_merging(results))
    return f"up to {ours:.2f}×", cost(ours, 2.5)


@claim("Fig. 7i", "btree-accesses", "It cuts reads", "up to 35%")
def _(results):
    ours = max(saved(by_merging(results), "cache_misses"))
    return f"up to {percents([ours], 1)}", gains([ours], [0.35])


@claim("Fig. 7j", "btree-write-backs", "It cuts writes, with sorted and with unsorted leaves", "up to 40%")
def _(results):
    return savings(by_merging(results), "node_write_backs", "write_backs", (0.4, 0.4))


@claim("Fig. 7j", "btree-merging", "The same in lines flushed, at best", "up to 40%")
def _(results):
    best = max(by_merging(results), key=lambda pair: saved([pair], "node_lines"))
    return savings([best], "node_lines", "lines_flushed", [0.4])


def against_classic(results, *engines):
    return [[removing(results, it, 0.5) for it in (engine, "classic")] for engine in engines]


@claim("Fig. 7j", "btree-accesses", "At 0.5, unsorted, sub-balanced and overflow leaves cut the writes of removes", "0, 0, 16.0%")
def _(results):
    pairs = against_classic(results, "unsorted", "sub-balanced", "overflow")
    return savings(pairs, "node_write_backs", "write_backs", (0, 0, 0.16))


@claim("Fig. 7h", "btree-accesses", "Overflow leaves then take more space", "21.2%")
def _(results):
    [ours] = added(against_classic(results, "overflow"), lambda phase: phase.space["used_bytes"])
    return percents([ours], 1), cost(ours, 0.212)
