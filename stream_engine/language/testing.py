"""The syntax tree of a `TEST`. In it, a node's name is its id."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from stream_engine.language.syntax import Attribute, Comparison, Constant, Syntax, Variable


@dataclass(frozen=True)
class Null(Syntax):
    pass


@dataclass(frozen=True)
class Array(Syntax):
    elements: tuple[Constant | Variable, ...]


Datum: TypeAlias = Constant | Variable | Null | Array
"""A `Variable` is a node's id."""


@dataclass(frozen=True)
class Entry(Syntax):
    name: str
    value: Datum


@dataclass(frozen=True)
class NodeFact(Syntax):
    node: str
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class EdgeFact(Syntax):
    src: str
    label: str
    dst: str
    entries: tuple[Entry, ...] = ()
    """Its attributes, and its `id`."""


@dataclass(frozen=True)
class ValueFact(Syntax):
    """`node.attr op value`. With no `op`, it is the attribute whatever its value."""

    node: str
    attr: str
    op: Comparison | None = None
    value: Datum | Attribute | None = None


Fact: TypeAlias = NodeFact | EdgeFact | ValueFact


@dataclass(frozen=True)
class Moment(Syntax):
    """`is_date` tells a `TIME` from a duration since the epoch."""

    t_ms: int
    is_date: bool = False


@dataclass(frozen=True)
class Message(Syntax):
    verb: Literal["GIVEN", "DELETE", "TICK"]
    facts: tuple[Fact, ...] = ()
    at: Moment | None = None


RecordKind: TypeAlias = Literal["alert", "prediction", "violation"]


@dataclass(frozen=True)
class Expectation(Syntax):
    """That the `facts` hold; or with a `kind`, that there is a record of that kind with all the parts that it gives."""

    negated: bool
    facts: tuple[Fact, ...] = ()
    kind: RecordKind | None = None
    status: str | None = None
    rule: str | None = None
    entries: tuple[Entry, ...] = ()
    at: Moment | None = None


@dataclass(frozen=True)
class RuleTest(Syntax):
    name: str
    steps: tuple[Message | Expectation, ...]
