"""The syntax tree of a rule file.

Trees are immutable and hashable, and two trees are equal whatever their places in the text. Windows and other spans
are in milliseconds; inside expressions, times and durations are plain numbers of seconds.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from stream_engine.language.testing import RuleTest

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
class Repeat(Syntax):
    """What makes an edge a path of `least` to `most` edges. In `where`, the path's variable is each of its edges."""

    least: int
    most: int | None
    in_order: bool = False
    simple: bool = False
    where: "Condition | None" = None


@dataclass(frozen=True)
class Edge(Syntax):
    """An edge or a path from `src` to `dst`, whichever way it was written. No labels means any label."""

    var: str
    src: str
    dst: str
    labels: tuple[str, ...] = ()
    directed: bool = True
    window: Window | None = None
    repeat: Repeat | None = None

    @property
    def is_pairwise(self) -> bool:
        """Whether it is a path that holds once for each pair of ends. In any other, each walk is a match."""
        repeat = self.repeat
        has_options = is_named(self.var) or self.window is not None
        return repeat is not None and not (has_options or repeat.in_order or repeat.simple or repeat.where)


@dataclass(frozen=True)
class Let(Syntax):
    name: str
    value: "Expression"


@dataclass(frozen=True)
class Pattern(Syntax):
    """Nodes, edges and a condition.

    `nodes` has every node variable that the paths mention, in order of first mention, once for each label it is
    given or else once with none. Variables of the patterns around it are among them where its paths mention them.
    Every edge has a variable of its own. Only an outermost pattern has `lets`, each of which sees those before it.
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...] = ()
    where: "Condition | None" = None
    lets: tuple[Let, ...] = ()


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
    """A node or an edge itself. It stands in `=` or `<>` with another of its kind, or as a whole argument or value."""

    var: str


@dataclass(frozen=True)
class Named(Syntax):
    """The value of a `LET`."""

    name: str


@dataclass(frozen=True)
class Attribute(Syntax):
    """`var.name`, which includes a node's `id` and an edge's `id` and `t`."""

    var: str
    name: str


@dataclass(frozen=True)
class Arithmetic(Syntax):
    op: Literal["+", "-", "*", "/", "%", "||"]
    left: "Expression"
    right: "Expression"


@dataclass(frozen=True)
class Call(Syntax):
    """`function` is spelt as in `functions.py`."""

    function: str
    arguments: "tuple[Expression, ...]"


@dataclass(frozen=True)
class Case(Syntax):
    """The value of the first branch whose condition holds."""

    branches: "tuple[tuple[Condition, Expression], ...]"
    otherwise: "Expression | None" = None


Aggregator: TypeAlias = Literal["SUM", "MIN", "MAX", "AVG", "COUNT"]


@dataclass(frozen=True)
class Aggregate(Syntax):
    """A value over the matches of a subpattern. `COUNT(*)` has no term, and `COUNT(v)` is `distinct`."""

    function: Aggregator
    term: "Expression | None"
    pattern: Pattern
    distinct: bool = False
    per: tuple[str, ...] = ()


@dataclass(frozen=True)
class Combined(Syntax):
    """An aggregate with no braces: over the matches of all rules with a head, or over the rows of a query."""

    function: Aggregator
    term: "Expression | None"
    distinct: bool = False
    per: tuple[str, ...] = ()


@dataclass(frozen=True)
class Folded(Syntax):
    """A value of the path `var`. In `term`, which `size` and `nodes` lack, `var` is each of its edges."""

    function: Literal["size", "nodes", "path_sum", "path_product", "path_min", "path_max", "path_first", "path_last"]
    var: str
    term: "Expression | None" = None


Expression: TypeAlias = (
    Constant | Variable | Named | Attribute | Arithmetic | Call | Case | Aggregate | Combined | Folded
)


@dataclass(frozen=True)
class Compare(Syntax):
    op: Comparison
    left: Expression
    right: Expression


@dataclass(frozen=True)
class In(Syntax):
    item: Expression
    options: tuple[Constant, ...]
    negated: bool = False


@dataclass(frozen=True)
class Contains(Syntax):
    """A test on two texts, or with `IN`, on a value and an array. On anything else it is false, even if `negated`."""

    op: Literal["STARTS WITH", "ENDS WITH", "CONTAINS", "=~", "IN"]
    left: Expression
    right: Expression
    negated: bool = False


@dataclass(frozen=True)
class IsNull(Syntax):
    item: Expression
    negated: bool = False


@dataclass(frozen=True)
class HasLabel(Syntax):
    """`x:A|B`: the node has one of the labels."""

    var: str
    labels: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True)
class SameEntity(Syntax):
    left: str
    right: str
    negated: bool = False


@dataclass(frozen=True)
class Exists(Syntax):
    pattern: Pattern
    negated: bool = False


@dataclass(frozen=True)
class Count(Syntax):
    """`COUNT(v) { ... }` against a whole number. Any other count is an `Aggregate`."""

    var: str
    pattern: Pattern
    op: Comparison
    bound: int


@dataclass(frozen=True)
class ModelCall(Syntax):
    """`model(left, right, 'label') op bound`. With no `op`, the score reaches the threshold, unless `negated`."""

    model: str
    left: str
    right: str
    label: str | None = None
    op: Comparison | None = None
    bound: float = 0.0
    negated: bool = False


@dataclass(frozen=True)
class And(Syntax):
    terms: "tuple[Condition, ...]"


@dataclass(frozen=True)
class Or(Syntax):
    terms: "tuple[Condition, ...]"


Term: TypeAlias = Compare | In | Contains | IsNull | HasLabel | SameEntity | Exists | Count | ModelCall
Condition: TypeAlias = Term | And | Or


@dataclass(frozen=True)
class Link(Syntax):
    """`attrs` are in order of their names. With a `model`, it was written `model(src, dst, 'label')`."""

    src: str
    label: str
    dst: str
    attrs: tuple[tuple[str, Expression], ...] = ()
    model: str | None = None


@dataclass(frozen=True)
class Assign(Syntax):
    """`x.a = expression`. The target is an attribute of a node, and never its `id`.

    Two attributes of nodes share their values both ways, unless it is `one_way`, which is set only for those.
    """

    target: Attribute
    source: Expression
    one_way: bool = False


@dataclass(frozen=True)
class Merge(Syntax):
    """`x.id = y.id` as a head."""

    left: str
    right: str


@dataclass(frozen=True)
class Require(Syntax):
    """`x.a IS NOT NULL` as a head."""

    target: Attribute


@dataclass(frozen=True)
class Deny(Syntax):
    """`FALSE` as a head."""


Head: TypeAlias = Link | Assign | Merge | Require | Deny | Compare
"""Only a PREDICT rule has a `Compare`: an attribute of a node on its left, and another or a constant on its right."""


@dataclass(frozen=True)
class _Rule(Syntax):
    name: str
    pattern: Pattern
    memo: list[Any] = field(default_factory=list, init=False, compare=False, repr=False)
    """Holds the lowered form, once that is made."""


@dataclass(frozen=True)
class DeduceRule(_Rule):
    """`cyclic` has the combined values that are in a cycle with one of its heads, and so are read on their way.

    Each is an edge's label and the name of its attribute, or `None` and the name of a node's attribute.
    """

    heads: tuple[Head, ...]
    confidence: float | None = None
    cyclic: frozenset[tuple[str | None, str]] = frozenset()


@dataclass(frozen=True)
class PredictRule(_Rule):
    """The first edge of `pattern` is the trigger, and has no window. An `Assign` head has a constant source.

    A `Link` has no `attrs`. `x.a = y.b` is a `Compare` here, as it asserts nothing.

    `profile` says how `confidence` builds up over the window: pairs of an offset from t* in milliseconds and the
    probability that the prediction has come true by then. It is empty where the rule gives a single number.
    """

    head: Link | Assign | Compare | Require
    low_ms: int
    high_ms: int
    confidence: float | None = None
    profile: tuple[tuple[int, float], ...] = ()
    trials: int | None = None
    """The number of cases that `confidence` was measured on."""


DEFAULT_GRACE_MS = 3_600_000


@dataclass(frozen=True)
class AlertRule(_Rule):
    """The first edge of `pattern` is the trigger. Each node of `once_per` is an end of it, or one of the `values`."""

    values: tuple[tuple[str, Expression], ...]
    once_per: tuple[str, ...] = ()
    once_ms: int = 0
    grace_ms: int = DEFAULT_GRACE_MS


TriggeredRule: TypeAlias = PredictRule | AlertRule
Rule: TypeAlias = DeduceRule | TriggeredRule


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
    """With no `columns`, it gives its named nodes and edges. `order` has each key, and whether it descends.

    A key that names a column is that column's expression.
    """

    pattern: Pattern
    columns: tuple[tuple[str, Expression], ...] = ()
    distinct: bool = False
    order: tuple[tuple[Expression, bool], ...] = ()
    limit: int | None = None

    @property
    def count(self) -> str | None:
        """The name of its one column, if all that it asks for is the number of matches."""
        is_count = [value for _, value in self.columns] == [Combined("COUNT", None)] and self.limit != 0
        return self.columns[0][0] if is_count else None


@dataclass(frozen=True)
class RuleSet:
    """A checked rule file. `source` names it in messages."""

    rules: tuple[Rule, ...] = ()
    keeps: tuple[Keep, ...] = ()
    models: tuple[Model, ...] = ()
    text: str = field(default="", compare=False, repr=False)
    source: str = field(default="<rules>", compare=False)
    private: tuple[Private, ...] = ()
    inputs: tuple[str, ...] | None = None
    """The labels of the edges that producers may send, if the file says."""
    tests: "tuple[RuleTest, ...]" = field(default=(), compare=False)
    """They are no part of the rules: two files that differ only in these are equal."""

    @property
    def model_reads(self) -> dict[str, frozenset[str]]:
        return {model.name: model.reads for model in self.models}

    @property
    def deduce_rules(self) -> list[DeduceRule]:
        return [rule for rule in self.rules if isinstance(rule, DeduceRule)]

    @property
    def predict_rules(self) -> list[PredictRule]:
        return [rule for rule in self.rules if isinstance(rule, PredictRule)]

    @property
    def alert_rules(self) -> list[AlertRule]:
        return [rule for rule in self.rules if isinstance(rule, AlertRule)]

    @property
    def triggered_rules(self) -> list[TriggeredRule]:
        return [rule for rule in self.rules if not isinstance(rule, DeduceRule)]
