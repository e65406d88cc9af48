"""A graph's edges as *steps*: each edge twice, once from each end.

A step's *role* is its label together with its direction: `2 * label` leads along an edge, and `2 * label + 1` against
it. So "whom will ada pay" and "who will pay ada" are one kind of question.
"""

from typing import NamedTuple, TypeVar

from stream_engine.arrays import Ints, concat
from stream_engine.core.store.graph import Graph

_Roles = TypeVar("_Roles", int, Ints)


class Steps(NamedTuple):
    start: Ints
    role: Ints
    end: Ints


def steps_of(src: Ints, label: Ints, dst: Ints) -> Steps:
    """The steps along the edges, in their order, and then those against them."""
    return Steps(concat([src, dst]), concat([role_of(label), role_of(label, incoming=True)]), concat([dst, src]))


def per_step(column: Ints) -> Ints:
    """A column about edges, lined up with their steps."""
    return concat([column, column])


def role_count(graph: Graph) -> int:
    return 2 * len(graph.labels.names)


def role_of(label: _Roles, *, incoming: bool = False) -> _Roles:
    return 2 * label + incoming


def label_of(role: int) -> int:
    return role // 2


def reverse(role: _Roles) -> _Roles:
    """The same label, seen from the other end."""
    return role ^ 1


def is_incoming(role: int) -> bool:
    return bool(role & 1)
