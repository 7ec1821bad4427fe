"""Jibril, Götze, Broneske and Sattler's selective caching for Elf, section V."""

from .paper import Paper, percents
from .rules import cost, factor, gain, less, level, overhead, together

PAPER = Paper("Elf", ["Table II", "Fig. 3", "Fig. 4", "Fig. 5"])
claim = PAPER.claim

PAPER.delay("Table II", "optane", "Optane", "175 to read; ours states 100 to write")


def optane(results, phase, cache):
    return results.phase(phase, "optane", cache=cache)


def policy(results, phase, cache, job="policies"):
    return results.phase(phase, job, cache=cache)


@claim("Fig. 3", "elf", "Building costs more than in DRAM", "15%")
def _(results):
    ours = optane(results, "build", "none").seconds / results.phase("build", "dram").seconds - 1
    return percents([ours]), overhead(ours, 0.15)


def query(phase, name, paper):
    @claim("Fig. 3", "elf", f"{name} costs more than on the full copy", percents([paper]))
    def _(results):
        ours = optane(results, phase, "none").seconds / optane(results, phase, "full").seconds - 1
        return percents([ours]), overhead(ours, paper)


query("exact", "Exact match", 2.3)
query("range", "A range", 0.95)
query("partial", "Partial match", 1.15)


@claim("Section V-D", "elf", "Copying to DRAM is faster than rebuilding", "30×")
def _(results):
    ours = results.phase("build", "dram").seconds / optane(results, "cache", "full").seconds
    return f"{ours:.1f}×", factor(ours, 30)


@claim("Section V-D", "elf", "Size of three static levels", "12 MB, 0.3%")
def _(results):
    phase = optane(results, "exact", "levels:3")
    size = phase.fields["figures"]["cache_bytes"]
    share = size / phase.space["used_bytes"]
    return f"{size / 1e6:.1f} MB, {100 * share:.2f}%", together([cost(size, 12e6), cost(share, 0.003)])


@claim("Fig. 4a", "elf", "Three static levels come close to DRAM on exact match", "nearly all of the gap")
def _(results):
    none, levels, full = (optane(results, "exact", it).seconds for it in ("none", "levels:3", "full"))
    ours = (none - levels) / (none - full)
    return f"{percents([ours])} of the gap", gain(ours, 1)


@claim("Fig. 4a", "elf-caching", "Lines that an exact match reads from the pool, with 0 to 3 static levels", "fewer with each")
def _(results):
    phases = [policy(results, "exact", it) for it in ("none", "levels:1", "levels:2", "levels:3")]
    ours = [phase.lines_read / phase.operations for phase in phases]
    return ", ".join(f"{it:.2f}" for it in ours), together(map(less, ours[1:], ours))


def dynamic(source, phases, text, figure):
    def row(job, text):
        @claim(source, "elf-caching", text, figure)
        def _(results):
            def of(phase, cache):
                return policy(results, phase, cache, job).seconds

            ours = [of(it, cache) / of(it, "none") for it in phases for cache in ("dynamic:1M", "levels:1+dynamic:1M")]
            return ", ".join(f"{it:.2f}" for it in ours) + "× the time", together(less(1, it) for it in ours)

    row("policies", text)
    row("cached", "The same behind a modelled processor's cache of 1 MiB")


dynamic("Fig. 4a", ["exact"], "A dynamic cache, alone and with one level, loses to none on exact match", "in the end")


@claim("Fig. 4b", "elf", "Three static levels do not hurt ranges", "no slower")
def _(results):
    ours = optane(results, "range", "levels:3").seconds / optane(results, "range", "none").seconds
    return f"{ours:.2f}× the time", level(max(ours - 1, 0))


dynamic("Fig. 4b-c", ["range", "partial"], "Those two caches lose on ranges, and on partial match", "by much")


@claim("Fig. 5", "elf-caching", "The best cache speeds up exact matches among 50 and 1% of the rows", "1.4, 1.7×")
def _(results):
    def speedup(share):
        caches = results.values("cache", "selectivity")
        times = {it: results.phase("exact", "selectivity", cache=it, query_rows=share).seconds for it in caches}
        return times.pop("none") / min(times.values())

    ours = [speedup(it) for it in ("50%", "1%")]
    return ", ".join(f"{it:.2f}" for it in ours) + "×", together(map(factor, ours, (1.4, 1.7)))
