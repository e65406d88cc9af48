"""BTPart: cut a line of triggers into slices so that the costliest slice is as cheap as it can be."""

from bisect import bisect_left

from stream_engine.arrays import Ints


def balanced_cuts(before: Ints, through: Ints, count: int) -> list[int]:
    """The bounds of at most `count` slices. The slice of places `i` to `j` costs `through[j] - before[i]`.

    Both columns rise, so a slice only gets dearer as it grows. For a given limit, the fewest slices therefore come
    from making each as long as it may be, and the least limit that needs no more than `count` is found by bisection.
    """

    def cuts_within(limit: int) -> list[int]:
        cuts = [0]
        while cuts[-1] < len(before) and len(cuts) <= count:
            cuts.append(int(through.searchsorted(before[cuts[-1]] + limit, "right")))
        return cuts

    limits = range(int((through - before).max()), int(through[-1] - before[0]) + 1)
    return cuts_within(limits[bisect_left(limits, True, key=lambda limit: cuts_within(limit)[-1] == len(before))])
