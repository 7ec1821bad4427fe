"""The verdicts, as docs/claims.md states them."""

YES, PARTLY, NO, SUSPECT, NOT_RUN = "yes", "in part", "no", "suspect", "not run"
# A result this many times better than the paper's more likely measures something else.
FAR = 1.5


def gain(ours, paper):
    if paper == 0:
        return SUSPECT if ours > 0.1 else level(ours)
    if ours > FAR * paper:
        return SUSPECT
    return YES if ours >= 0.75 * paper else PARTLY if ours >= 0.02 else NO


def factor(ours, paper):
    return gain(ours - 1, paper - 1)


def cost(ours, paper):
    return SUSPECT if FAR * ours < paper else YES if ours <= 1.25 * paper else NO


def overhead(ours, paper):
    if FAR * ours < paper:
        return SUSPECT
    return YES if abs(ours - paper) <= 0.25 * paper else PARTLY


def level(change):
    return YES if abs(change) <= 0.1 else NO


def less(one, other):
    return YES if one <= 0.98 * other else NO


def together(verdicts):
    kinds = set(verdicts)
    return SUSPECT if SUSPECT in kinds else kinds.pop() if len(kinds) == 1 else PARTLY
