"""Statements as they are written: what `building` makes, and `resolving` turns into the trees of `syntax.py`.

Here a name may be a node, an edge or a LET, a call may be of a function or a model, and a condition may be a value.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from stream_engine.language import syntax
from stream_engine.language.syntax import Attribute, Constant, HasLabel, Place, Variable, Window

ARITHMETIC = frozenset(["+", "-", "*", "/", "%", "||"])


class Parameter(NamedTuple):
    name: str
    place: Place


class Truth(NamedTuple):
    """`true` or `false`, which as an argument of a model is the name of a node."""

    word: str
    place: Place


class Operation(NamedTuple):
    """`op` is spelt as in the text: `AND`, `NOT`, `<=`, `IS NULL`, `STARTS WITH`, `+` and so on."""

    op: str
    operands: "Sequence[Form]"
    place: Place
    operators: int = 0
    """The size of a piece of arithmetic."""


class Among(NamedTuple):
    item: "Form"
    options: Sequence[Constant | Parameter]
    place: Place


class Call(NamedTuple):
    """`arguments` is `None` for `*`."""

    name: str
    arguments: "Sequence[Form] | None"
    place: Place
    distinct: bool = False
    per: Sequence[Variable] = ()
    pattern: "Pattern | None" = None


class Case(NamedTuple):
    branches: "Sequence[tuple[Form, Form]]"
    otherwise: "Form | None"
    place: Place


class Exists(NamedTuple):
    pattern: "Pattern"
    place: Place


Form: TypeAlias = (
    Constant | Truth | Variable | Attribute | HasLabel | Parameter | Operation | Among | Call | Case | Exists
)
"""A condition or a value."""


class Entry(NamedTuple):
    """A name with its value, in a map or a LET."""

    name: str
    value: Form
    place: Place


class Node(NamedTuple):
    """It has one label of each group."""

    var: str | None
    labels: Sequence[tuple[str, ...]]
    entries: Sequence[Entry]
    where: Form | None
    place: Place


class Bounds(NamedTuple):
    least: int
    most: int | None
    place: Place


class Arrow(NamedTuple):
    """An edge that does not know its ends yet. `in_order` and `simple` are the places of those words."""

    var: str | None
    labels: tuple[str, ...]
    leftward: bool
    directed: bool
    place: Place
    where: Form | None = None
    bounds: Bounds | None = None
    entries: Sequence[Entry] = ()
    window: Window | None = None
    in_order: Place | None = None
    simple: Place | None = None


class Path(NamedTuple):
    nodes: Sequence[Node]
    arrows: Sequence[Arrow]


class Pattern(NamedTuple):
    """All the MATCH, LET and WHERE clauses of a rule, a query or a subpattern."""

    paths: Sequence[Path]
    lets: Sequence[Entry] = ()
    conditions: Sequence[Form] = ()


class Link(NamedTuple):
    """A link as a head, with the attributes that `bare` lacks."""

    bare: syntax.Link
    entries: Sequence[Entry]


class Assign(NamedTuple):
    target: Attribute
    source: Form
    one_way: bool


class Compared(NamedTuple):
    """A comparison other than `=` as a head."""

    op: str
    target: Attribute
    other: Form


Head: TypeAlias = Link | Assign | Compared | syntax.Require | syntax.Deny


class Deduce(NamedTuple):
    heads: Sequence[Head]
    confidence: float | None


class Predict(NamedTuple):
    head: Head
    low_ms: int
    high_ms: int
    confidence: float | None
    profile: tuple[tuple[int, float], ...]
    trials: int | None


class Alert(NamedTuple):
    values: Sequence[Entry]
    once_per: Sequence[Variable]
    once_ms: int
    grace_ms: int


class Rule(NamedTuple):
    name: str
    pattern: Pattern
    outcome: Deduce | Predict | Alert
    place: Place


class Privates(NamedTuple):
    names: Sequence[syntax.Private]


class Inputs(NamedTuple):
    labels: Sequence[str]


class Column(NamedTuple):
    """`value` is `None` for `*`."""

    name: str | None
    value: Form | None
    place: Place


class Query(NamedTuple):
    pattern: Pattern
    columns: Sequence[Column] = ()
    distinct: bool = False
    order: Sequence[tuple[Form, bool]] = ()
    limit: Constant | Parameter | None = None
