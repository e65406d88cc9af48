from functools import cache
from random import Random

from stream_engine.learning.models.training import TrainingOptions, train


def clubs():
    """Members like most of their own club's items and no others. Returns the links, and the missing ones."""
    random = Random(0)
    every = [(f"u{club}{n}", "likes", f"i{club}{m}") for club in range(4) for n in range(10) for m in range(8)]
    random.shuffle(every)
    owners = [(f"i{club}{m}", "sold_by", f"shop{club}") for club in range(4) for m in range(8)]
    return every[40:] + owners, every[:40]


def across_clubs(links):
    """The same links, to an item of the next club."""
    return [(src, label, f"i{(int(dst[1]) + 1) % 4}{dst[2:]}") for src, label, dst in links]


@cache
def club_model(kind="complex"):
    return train(clubs()[0], TrainingOptions(kind, dimensions=8, epochs=60))
