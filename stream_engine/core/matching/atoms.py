"""The two things that plans are made of: tests, which drop rows, and moves, which bind more variables."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from stream_engine.arrays import Bools
from stream_engine.core.matching.frames import Frame
from stream_engine.core.matching.search import Search
from stream_engine.core.store.candidates import Candidates
from stream_engine.core.store.table import Table


class Cost(IntEnum):
    """The order in which tests run."""

    CODES = 0
    VALUES = 1
    LOOKUP = 2
    PRUNING = 3
    SUBPATTERN = 4
    MODEL = 5


class Reach(IntEnum):
    """The order in which moves are tried. Those after `VALUE` start afresh, and so make a cross product."""

    ONE = 0
    LINK = 1
    WINDOW = 2
    NEIGHBOURS = 3
    VALUE = 4
    CONSTANT = 5
    ALL_EDGES = 6
    ALL_NODES = 7


class Source(NamedTuple):
    """Some of a move's candidates: rows of a table, read backwards if `flipped`, or else plain codes."""

    candidates: Candidates
    table: Table | None = None
    flipped: bool = False


class Move(ABC):
    reach: Reach
    binds: frozenset[str]
    settles: bool
    """Whether its rows satisfy its atom. If not, the atom is tested afterwards."""

    @abstractmethod
    def probe(self, search: Search, frame: Frame) -> list[Source]:
        """Find the candidates of each row, without expanding them."""

    @abstractmethod
    def join(self, search: Search, frame: Frame, source: Source) -> Frame:
        """Extend each row by each of its candidates."""


class Atom(ABC):
    """A part of a pattern or of its condition. Atoms are immutable, and equal atoms mean the same."""

    @property
    def cost(self) -> Cost:
        return Cost.VALUES

    @property
    @abstractmethod
    def reads(self) -> frozenset[str]: ...

    @abstractmethod
    def holds(self, search: Search, frame: Frame) -> Bools | None:
        """The rows for which it holds. `None` is all of them."""

    def decidable(self, bound: frozenset[str], needed: frozenset[str]) -> bool:
        """Whether it is a mere test once `bound` are bound, when the plan has a use for the variables `needed`."""
        return self.reads <= bound

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        """The ways in which it can bind more variables."""
        return iter(())


@dataclass(frozen=True)
class Hook(Atom):
    """A test that the caller may supply in `Search.hooks`, run as soon as `variables` are bound."""

    name: str
    variables: frozenset[str]
    priority: Cost

    @property
    def cost(self) -> Cost:
        return self.priority

    @property
    def reads(self) -> frozenset[str]:
        return self.variables

    def holds(self, search: Search, frame: Frame) -> Bools | None:
        hook = search.hooks.get(self.name)
        return hook(frame) if hook else None
