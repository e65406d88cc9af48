"""The patterns that searches propose, and the rules that they find."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_engine.arrays import Bools
from stream_engine.language.syntax import Condition, Node
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Measures
from stream_engine.questions.projections import is_incoming, reverse


class PathBody(NamedTuple):
    """A body: steps in `roles` lead from `x` to `y`, and the one at place `trigger` is the triggering event."""

    roles: tuple[int, ...]
    trigger: int

    def upright(self) -> "PathBody":
        """Of the two ways to read a path, the one in which the trigger points forward."""
        if not is_incoming(self.roles[self.trigger]):
            return self
        return PathBody(tuple(map(reverse, reversed(self.roles))), len(self.roles) - 1 - self.trigger)


@dataclass(frozen=True)
class Guard:
    """A condition on the trigger `e` and the ends `x` and `y`, or a label for one of the ends.

    A rule has at most one guard `about` any one thing. One with a `head` serves only rules that predict that role.
    """

    syntax: Condition | Node
    about: str
    holds: Callable[[BodyMatches], Bools] = field(compare=False)
    head: int | None = None


class MinedTaco(NamedTuple):
    """A rule that predicts the role `head` from `x`: to `y`, or with `constants` from one named node to another."""

    path: PathBody
    head: int
    measures: Measures
    guards: tuple[Guard, ...] = ()
    constants: tuple[int, int] | None = None

    @property
    def is_plain(self) -> bool:
        return len(self.path.roles) == 1 and not self.guards and not self.constants
