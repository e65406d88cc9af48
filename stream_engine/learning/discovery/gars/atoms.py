"""What mined rules are made of: statements about the pivot, which is a node `x` or a pair of nodes `x` and `y`.

Labels, attributes, values and nodes are codes. A role is a label with a direction: `2 * label` leads along the edges
and `2 * label + 1` against them, so `role ^ 1` is the way back.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias


class Feature(NamedTuple):
    """A statement about one node.

    - `label`: it has the label `key`.
    - `value`: its attribute `key` has the value `other`.
    - `step`: the role `key` leads from it to some node.
    - `neighbour`: the role `key` leads from it to the node `other`.
    """

    kind: Literal["label", "value", "step", "neighbour"]
    key: int
    other: int = 0


@dataclass(frozen=True)
class Has:
    """One end of the pivot has a feature."""

    end: Literal["x", "y"]
    feature: Feature


@dataclass(frozen=True)
class PathAtom:
    """The roles lead from `x` to `y` without coming to a node twice."""

    roles: tuple[int, ...]


@dataclass(frozen=True)
class Agree:
    """`x` and `y` have the same value of an attribute."""

    attribute: int


@dataclass(frozen=True)
class ModelAtom:
    """The model expects a link with this label from `x` to `y`."""

    label: int


Atom: TypeAlias = Has | PathAtom | Agree | ModelAtom
Head: TypeAlias = Has | PathAtom | Agree
"""A link between the pair, a value that they share, or a value or a neighbour of `x`."""


class CandidateRule(NamedTuple):
    """A rule, with the pivots at which its body holds and those of them at which its head holds too."""

    head: Head
    body: frozenset[Atom]
    matches: float
    support: float

    @property
    def confidence(self) -> float:
        return self.support / self.matches


def nodes_added(atom: Atom) -> int:
    """How many nodes the atom has in a pattern, beside the pivot."""
    if isinstance(atom, PathAtom):
        return len(atom.roles) - 1
    return int(isinstance(atom, Has) and atom.feature.kind in ("step", "neighbour"))
