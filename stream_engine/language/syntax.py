"""The syntax tree of a rule file.

Trees are immutable and hashable, and two trees are equal whatever their places in the text. Windows and other spans
are in milliseconds; inside expressions, times and durations are plain numbers of seconds.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

Value: TypeAlias = str | int | float | bool
Comparison: TypeAlias = Literal["=", "<>", "<", "<=", ">", ">="]

ANONYMOUS = "\0"
"""Starts the made-up name of a node or edge that the text leaves unnamed. No written name can hold it."""


def is_named(var: str) -> bool:
    return not var.startswith(ANONYMOUS)


class Place(NamedTuple):
    line: int = 1
    column: int = 1


@dataclass(frozen=True)
class Syntax:
    place: Place = field(default=Place(), compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Window(Syntax):
    """A closed interval around t*. `None` stands for `*`."""

    low_ms: int | None
    high_ms: int | None


DEFAULT_WINDOW = Window(None, 0)


@dataclass(frozen=True)
class Node(Syntax):
    var: str
    label: str | None = None


@dataclass(frozen=True)
class Edge(Syntax):
    """An edge from `src` to `dst`, whichever way it was written. No labels means any label."""

    var: str
    src: str
    dst: str
    labels: tuple[str, ...] = ()
    directed: bool = True
    window: Window | None = None


@dataclass(frozen=True)
class Pattern(Syntax):
    """Nodes, edges and a condition.

    `nodes` has every node variable that the paths mention, in order of first mention, once for each label it is
    given or else once with none. Variables of the patterns around it are among them where its paths mention them.
    Every edge has a variable of its own.
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...] = ()
    where: "Condition | None" = None


@dataclass(frozen=True, eq=False)
class Constant(Syntax):
    value: Value
    is_time: bool = field(default=False, repr=False, kw_only=True)
    """Whether it was written as a TIME. That tells a table's reader something, and changes no match."""

    def __eq__(self, other: object) -> bool:
        """Unlike in Python, `true` is not 1."""
        return (
            isinstance(other, Constant)
            and self.value == other.value
            and isinstance(self.value, bool) == isinstance(other.value, bool)
        )

    def __hash__(self) -> int:
        return hash(self.value)


@dataclass(frozen=True)
class Variable(Syntax):
    """A node or an edge itself. It stands only in `=` or `<>` with another of its kind."""

    var: str


@dataclass(frozen=True)
class Attribute(Syntax):
    """`var.name`, which includes a node's `id` and an edge's `id` and `t`."""

    var: str
    name: str


@dataclass(frozen=True)
class Arithmetic(Syntax):
    op: Literal["+", "-", "*", "/"]
    left: "Expression"
    right: "Expression"


Expression: TypeAlias = Constant | Variable | Attribute | Arithmetic


@dataclass(frozen=True)
class Compare(Syntax):
    op: Comparison
    left: Expression
    right: Expression


@dataclass(frozen=True)
class In(Syntax):
    item: Expression
    options: tuple[Constant, ...]


@dataclass(frozen=True)
class IsNull(Syntax):
    attribute: Attribute
    negated: bool = False


@dataclass(frozen=True)
class Exists(Syntax):
    pattern: Pattern
    negated: bool = False


@dataclass(frozen=True)
class Count(Syntax):
    var: str
    pattern: Pattern
    op: Comparison
    bound: int


@dataclass(frozen=True)
class ModelCall(Syntax):
    """`model(left, right, 'label') op bound`. With no `op`, the model's own threshold decides."""

    model: str
    left: str
    right: str
    label: str | None = None
    op: Comparison | None = None
    bound: float = 0.0


@dataclass(frozen=True)
class And(Syntax):
    terms: "tuple[Condition, ...]"


@dataclass(frozen=True)
class Or(Syntax):
    terms: "tuple[Condition, ...]"


Term: TypeAlias = Compare | In | IsNull | Exists | Count | ModelCall
Condition: TypeAlias = Term | And | Or


@dataclass(frozen=True)
class Link(Syntax):
    src: str
    label: str
    dst: str


@dataclass(frozen=True)
class Assign(Syntax):
    """`x.a = c` or `x.a = y.b`. The target is an attribute of a node, and never its `id`.

    Two node attributes share their values both ways. From an id or an edge, the value goes one way, if there is one.
    """

    target: Attribute
    source: Constant | Attribute


@dataclass(frozen=True)
class Require(Syntax):
    """`x.a IS NOT NULL` as a head."""

    target: Attribute


@dataclass(frozen=True)
class Deny(Syntax):
    """`FALSE` as a head."""


Head: TypeAlias = Link | Assign | Require | Deny


@dataclass(frozen=True)
class _Rule(Syntax):
    name: str
    pattern: Pattern
    memo: list[Any] = field(default_factory=list, init=False, compare=False, repr=False)
    """Holds the lowered form, once that is made."""


@dataclass(frozen=True)
class DeduceRule(_Rule):
    heads: tuple[Head, ...]
    confidence: float | None = None


@dataclass(frozen=True)
class PredictRule(_Rule):
    """The first edge of `pattern` is the trigger, and has no window. An `Assign` head has a constant source.

    `profile` says how `confidence` builds up over the window: pairs of an offset from t* in milliseconds and the
    probability that the prediction has come true by then. It is empty where the rule gives a single number.
    """

    head: Link | Assign
    low_ms: int
    high_ms: int
    confidence: float | None = None
    profile: tuple[tuple[int, float], ...] = ()
    trials: int | None = None
    """The number of cases that `confidence` was measured on."""


Rule: TypeAlias = DeduceRule | PredictRule


@dataclass(frozen=True)
class Keep(Syntax):
    label: str
    span_ms: int


@dataclass(frozen=True)
class Model(Syntax):
    """A `MODEL` line. `reads` has the edge labels that its scores follow; a frozen model has none."""

    name: str
    kind: str
    arguments: tuple[tuple[str, Constant], ...] = ()
    reads: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Private(Syntax):
    """A label or an attribute that is deduced without being published."""

    kind: Literal["label", "attribute"]
    name: str


@dataclass(frozen=True)
class Query(Syntax):
    """With `count`, the answer is the number of matches, under that name."""

    pattern: Pattern
    count: str | None = None


@dataclass(frozen=True)
class RuleSet:
    """A checked rule file. `source` names it in messages."""

    rules: tuple[Rule, ...] = ()
    keeps: tuple[Keep, ...] = ()
    models: tuple[Model, ...] = ()
    text: str = field(default="", compare=False, repr=False)
    source: str = field(default="<rules>", compare=False)
    private: tuple[Private, ...] = ()

    @property
    def model_reads(self) -> dict[str, frozenset[str]]:
        return {model.name: model.reads for model in self.models}

    @property
    def deduce_rules(self) -> list[DeduceRule]:
        return [rule for rule in self.rules if isinstance(rule, DeduceRule)]

    @property
    def predict_rules(self) -> list[PredictRule]:
        return [rule for rule in self.rules if isinstance(rule, PredictRule)]


def conjuncts(condition: Condition | None) -> list[Condition]:
    """The conditions that must all hold for `condition` to hold."""
    if isinstance(condition, And):
        return [part for term in condition.terms for part in conjuncts(term)]
    return [] if condition is None else [condition]


def terms(condition: Condition | None) -> Iterator[Term]:
    """The leaves of a condition, without entering subpatterns."""
    if isinstance(condition, And | Or):
        for term in condition.terms:
            yield from terms(term)
    elif condition is not None:
        yield condition


def operands(part: Term | Expression) -> Iterator[Variable | Attribute]:
    """The variables and attributes that a term or an expression reads, without entering subpatterns."""
    match part:
        case Variable() | Attribute():
            yield part
        case Arithmetic() | Compare():
            yield from operands(part.left)
            yield from operands(part.right)
        case In():
            yield from operands(part.item)
        case IsNull():
            yield part.attribute
        case ModelCall():
            yield Variable(part.left, place=part.place)
            yield Variable(part.right, place=part.place)


def patterns(pattern: Pattern) -> Iterator[Pattern]:
    """A pattern and all the subpatterns inside it."""
    yield pattern
    for term in terms(pattern.where):
        if isinstance(term, Exists | Count):
            yield from patterns(term.pattern)


def heads_of(rule: Rule) -> tuple[Head, ...]:
    return rule.heads if isinstance(rule, DeduceRule) else (rule.head,)


def edge_variables(pattern: Pattern) -> set[str]:
    """Those of its subpatterns too."""
    return {edge.var for part in patterns(pattern) for edge in part.edges}


def named_nodes(pattern: Pattern) -> tuple[str, ...]:
    """The variables that a record's `match` shows."""
    return tuple(dict.fromkeys(node.var for node in pattern.nodes if is_named(node.var)))


def is_node_attribute(attribute: object, nodes: Collection[str]) -> bool:
    """Whether this is an attribute that rules can assert: one of a node, and not its id."""
    return isinstance(attribute, Attribute) and attribute.var in nodes and attribute.name != "id"
