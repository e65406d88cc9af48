"""What a name means at a place in a statement, and what may stand there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from stream_engine.errors import did_you_mean
from stream_engine.language import limits
from stream_engine.language.syntax import Expression, Model, Place, is_named
from stream_engine.language.tokens import fault

Kind: TypeAlias = Literal["node", "edge", "path", "value"]
A_KIND: Mapping[Kind, str] = {"node": "a node", "edge": "an edge", "path": "a path", "value": "the name of a LET"}
_LIMITS = {
    "edges": limits.MAX_EDGES,
    "nodes": limits.MAX_NODES,
    "conditions": limits.MAX_TERMS,
    "heads": limits.MAX_HEADS,
    "LETs": limits.MAX_VALUES,
    "columns": limits.MAX_VALUES,
    "keys": limits.MAX_VALUES,
}


@dataclass
class Statement:
    """A rule or a query that is being resolved. `subject` names it in messages, and only a query has `parameters`."""

    subject: str
    place: Place
    models: Mapping[str, Model]
    has_trigger: bool = False
    parameters: Mapping[str, object] | None = None
    lets: dict[str, int] = field(default_factory=dict)
    """The number of parts in each."""
    inner: set[str] = field(default_factory=set)
    """The variables of the subpatterns so far."""
    unnamed: dict[str, int] = field(default_factory=lambda: {"n": 0, "e": 0})
    open_windows: list[tuple[int, Place]] = field(default_factory=list)
    """The start of each window that ends at the horizon."""
    _sizes: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_LIMITS, 0))
    parts: int = 0

    def count(self, what: str, more: int) -> None:
        size = self._sizes[what] = self._sizes[what] + more
        if size > _LIMITS[what]:
            reason = f"There are at least {size:,} {what} in {self.subject}, and the limit is {_LIMITS[what]:,}."
            raise fault(self.place, f"{reason} Split it.")

    def spend(self, place: Place, parts: int = 1) -> None:
        """`a < b < c` has `b` twice, and a LET may be used often, so a rule can be far larger than its text."""
        self.parts += parts
        if self.parts > limits.MAX_TOKENS:
            raise fault(place, f"Written out, {self.subject} has over {limits.MAX_TOKENS:,} parts. Simplify it.")


class Scope(NamedTuple):
    statement: Statement
    kinds: Mapping[str, Kind]
    depth: int = 0
    """The number of operators and calls around."""
    per_edge: str | None = None
    """Names the construct around, if it is evaluated for each edge of a path."""
    in_case: bool = False
    combines: bool = False
    """Whether an aggregate with no braces may stand here."""
    columns: Mapping[str, Expression] = {}
    """What the names of a query's columns stand for, in its ORDER BY."""

    def kind(self, var: str, place: Place) -> Kind:
        if var in self.kinds:
            return self.kinds[var]
        raise fault(place, f"`{var}` is not bound in {self.statement.subject}.{self._hint(var)}")

    def require_node(self, var: str, place: Place, why: str) -> None:
        if (kind := self.kind(var, place)) != "node":
            remedy = "Use a node of the pattern" if kind == "value" else "Use one of its ends"
            raise fault(place, f"{why}, and `{var}` is {A_KIND[kind]}. {remedy}.")

    def refuse_per_edge(self, what: str, place: Place) -> None:
        if self.per_edge:
            raise fault(place, f"{self.per_edge} is tested on each edge, and cannot hold {what}. Move it outside.")

    def deeper(self, place: Place) -> "Scope":
        if self.depth >= limits.MAX_OPERATORS:
            reason = f"Operators and calls nest over {limits.MAX_OPERATORS} deep here. Name a part with LET."
            raise fault(place, reason)
        return self._replace(depth=self.depth + 1)

    def _hint(self, var: str) -> str:
        if var in self.statement.lets:
            return " A LET sees only those before it."
        if var in self.statement.inner:
            return " A variable of a subpattern is not seen outside its braces."
        if var.upper() == "NULL":
            return " Write `IS NULL` or `IS NOT NULL`. A CASE is missing where no branch holds."
        if var.upper() == "ORDER" and self.per_edge:
            return " `IN ORDER` goes before the path's WHERE."
        named = [name for name in (*self.kinds, *self.columns) if is_named(name)]
        return did_you_mean(var, named) or " Name it in the pattern, or put it in quotes if it is text."
