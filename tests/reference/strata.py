"""The order in which things are deduced: each set of names that depend on each other, after all that it reads."""

from functools import lru_cache
from typing import NamedTuple

from tests.reference.reading import EVERY_LABEL, combined_in, reads, writes


class NotStratified(Exception):
    """A label or an attribute depends on its own absence, count or sum."""


class Stratum(NamedTuple):
    """`parts` are pairs of a rule and one of its heads. `cyclic` names the combined values, if it reads itself."""

    parts: list
    cyclic: set


@lru_cache(maxsize=8)
def strata(rules):
    """Lowest first."""
    parts = [(rule, head) for rule in rules.deduce_rules for head in rule.heads if writes(rule, head)]
    below = {name: set() for part in parts for name in writes(*part)}
    for rule, head in parts:
        for name in writes(rule, head):
            below[name] |= _names(reads(rule, rules, [head]), below) | set(writes(rule, head)) - {name}
    for middle in below:
        for needed in below.values():
            needed |= below[middle] if middle in needed else set()

    groups = {}
    for part in parts:
        name = writes(*part)[0]
        groups.setdefault(frozenset(below[name] | {name}), []).append(part)
    return [_stratum(groups[needed], rules, below) for needed in sorted(groups, key=len)]


def _names(some_reads, deduced):
    names = {read.name for read in some_reads}
    return {name for name in deduced if name in names or (name[0] == "label" and EVERY_LABEL in names)}


def _stratum(parts, rules, below):
    own = {name for part in parts for name in writes(*part)}
    if not any(name in below[name] for name in own):
        return Stratum(parts, set())
    cyclic = {(getattr(head, "label", None), name) for _, head in parts for name in combined_in(head)}
    directions = {value.function for _, head in parts for value in combined_in(head).values()}
    if directions not in (set(), {"MIN"}, {"MAX"}):
        raise NotStratified(directions)
    for rule, head in parts:
        strict = [read for read in reads(rule, rules, [head]) if read.signs]
        if names := _names(strict, own) - {("attr", name) for label, name in cyclic if label is None}:
            raise NotStratified(names)
    return Stratum(parts, cyclic)
