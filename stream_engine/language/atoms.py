"""The lowered form of a pattern: a *body*, which is atoms that must all hold.

A variable stands for a node, an edge or a value. Each mention of an attribute gets a variable of its own, and so does
each constant. An equality is then one variable in two atoms, which makes it a join like any other; and rules that
differ only in their constants have equal bodies.

An atom that `is_optional` binds its value to `None` where that is missing. Any other fails there.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias, assert_never

from msgspec import Struct

from stream_engine.language.syntax import Comparison, Constant

AT = "\1t*"
"""The variable for t*, which the trigger binds."""


class Relation(NamedTuple):
    """The edges of one label, or the values of one attribute of nodes."""

    kind: Literal["label", "attribute"]
    name: str

    def __str__(self) -> str:
        return f":{self.name}" if self.kind == "label" else f".{self.name}"


ANY_LABEL = Relation("label", "")
"""What an edge without a label reads."""

HIDDEN = chr(0xD800)
"""Starts the name of a relation that the engine keeps for itself. No rule or message can hold half a surrogate pair."""
MERGED = Relation("label", f"{HIDDEN}merged")
"""Enough merges to hold each entity together."""
ENTITY = Relation("attribute", f"{HIDDEN}entity")
"""The name of a node's entity, unless that is its own id."""
SAME_AS = Relation("label", "same_as")


class Operation(Struct, frozen=True):
    """On a value of a cycle, a result that is too large is infinite, so that a better input never gives none."""

    op: Literal["+", "-", "*", "/"]
    left: "Operand"
    right: "Operand"
    is_cyclic: bool = False


class Function(Struct, frozen=True):
    """Unless it `skips_missing`, it is missing if an argument is. `case` takes tests and values in turn."""

    name: str
    arguments: "tuple[Operand, ...]"
    skips_missing: bool = False


class TimeSum(Struct, frozen=True):
    """Seconds: the times of `edges`, each with its sign, and an offset, added in milliseconds so that none rounds."""

    edges: tuple[tuple[int, str], ...]
    offset_ms: int = 0


Operand: TypeAlias = str | Operation | Function | TimeSum
"""A text is a variable."""


class EdgeAtom(Struct, frozen=True):
    """No labels means any. In a PREDICT rule it has a `window` around t*, whose start is `None` if it is open."""

    var: str
    src: str
    dst: str
    labels: tuple[str, ...]
    directed: bool
    window: tuple[int | None, int] | None
    is_trigger: bool


class PathAtom(Struct, frozen=True):
    """Each edge of a walk passes `body`, in which `var` is that edge. With no `var`, only its ends count."""

    var: str | None
    src: str
    dst: str
    labels: tuple[str, ...]
    directed: bool
    window: tuple[int | None, int] | None
    least: int
    most: int | None
    in_order: bool = False
    simple: bool = False
    body: "Body" = ()
    outer: frozenset[str] = frozenset()

    def loosened(self) -> "PathAtom":
        """One that holds for the ends of all its walks, and perhaps for more."""
        return PathAtom(None, self.src, self.dst, self.labels, self.directed, self.window, self.least, self.most)


class NodeAtom(Struct, frozen=True):
    """The node is in the graph, and has the label that the variable `label` stands for, if there is one."""

    node: str
    label: str | None


class ValueAtom(Struct, frozen=True):
    """`value` is a value of the node's attribute. With none, the attribute is given or asserted."""

    node: str
    name: str
    value: str | None
    is_optional: bool = False


class FieldAtom(Struct, frozen=True):
    """`value` is an attribute of an edge, or its `id`."""

    edge: str
    name: str
    value: str
    is_optional: bool = False


class IdAtom(Struct, frozen=True):
    node: str
    value: str


class Equation(Struct, frozen=True):
    """`value` is what the operand comes to."""

    value: str
    operand: Operand
    is_optional: bool = False


class Inequality(Struct, frozen=True):
    """`cyclic` is 1 or 2 if that side is a value of a cycle, where any number is better than a text."""

    op: Comparison
    left: Operand
    right: Operand
    cyclic: int = 0


class Among(Struct, frozen=True):
    value: str
    options: tuple[Constant, ...]
    negated: bool = False


class Clocked(Struct, frozen=True):
    """`value op now()`. The value is made from what `nodes` and the edges between them hold."""

    op: Comparison
    value: str
    nodes: tuple[str, ...]


class Gathered(Struct, frozen=True):
    """In a plan alone: the node is one of those that a changed path may start from, or with `is_end`, lead to."""

    node: str
    path: PathAtom
    is_end: bool


class Same(Struct, frozen=True):
    """Two nodes or two edges are one, or are not."""

    left: str
    right: str
    equal: bool
    of_nodes: bool


class Scored(Struct, frozen=True):
    """A model's score passes `bound`, or with no `op`, the model's threshold."""

    model: str
    left: str
    right: str
    label: str | None
    op: Comparison | None
    bound: float
    is_timed: bool
    negated: bool = False


class Either(Struct, frozen=True):
    """One of the bodies has a match. They share the variables `outer` with what is around them."""

    options: "tuple[Body, ...]"
    outer: frozenset[str]


class Counted(Struct, frozen=True):
    """The number of things that `var` stands for in the matches of `body` passes `bound`. With no `var` it is 1 or 0.

    `term` is the number of the condition that it was made from.
    """

    body: "Body"
    outer: frozenset[str]
    var: str | None
    op: Comparison
    bound: int
    term: int

    @property
    def sign(self) -> int:
        """1 if more matches can only make it true, -1 if only false, and else 0."""
        return (self.op in (">", ">=")) - (self.op in ("<", "<="))


class Aggregated(Struct, frozen=True):
    """`value` combines the matches of `body` that differ in `keys`, `paths` or their value of `item`.

    The function `ANY` gives `true` if there is a match, and else nothing. `term` is as in a count.
    """

    value: str
    function: str
    body: "Body"
    outer: frozenset[str]
    keys: tuple[str, ...]
    paths: tuple[str, ...]
    item: str | None
    term: int
    is_optional: bool = False

    @property
    def sign(self) -> int:
        return 0


class Folded(Struct, frozen=True):
    """`value` is a function of a walk. `body` binds `item` for each of its edges, which `path` stands for there."""

    value: str
    function: str
    path: str
    body: "Body"
    outer: frozenset[str]
    item: str | None
    is_optional: bool = False


StoredAtom: TypeAlias = EdgeAtom | PathAtom | NodeAtom | ValueAtom
"""What changes when the graph does. An edge whose attributes change counts as another edge."""
LocalAtom: TypeAlias = FieldAtom | IdAtom | Equation | Inequality | Among | Same | Folded | Gathered
"""What depends on the match alone."""
Atom: TypeAlias = StoredAtom | LocalAtom | Clocked | Scored | Either | Counted | Aggregated
Body: TypeAlias = tuple[Atom, ...]


def variables(atom: Atom) -> frozenset[str]:
    """The variables that an atom shares with the others of its body."""
    names: tuple[str | None, ...]
    match atom:
        case EdgeAtom():
            names = atom.var, atom.src, atom.dst, atom.window and AT
        case PathAtom():
            names = atom.var, atom.src, atom.dst, atom.window and AT, *atom.outer
        case Aggregated() | Folded():
            names = atom.value, *atom.outer
        case Clocked():
            names = atom.value, *atom.nodes
        case Gathered():
            names = (atom.node,)
        case NodeAtom():
            names = atom.node, atom.label
        case ValueAtom() | IdAtom():
            names = atom.node, atom.value
        case FieldAtom():
            names = atom.edge, atom.value
        case Equation():
            names = atom.value, *inputs(atom.operand)
        case Inequality():
            names = *inputs(atom.left), *inputs(atom.right)
        case Among():
            names = (atom.value,)
        case Same():
            names = atom.left, atom.right
        case Scored():
            names = atom.left, atom.right, AT if atom.is_timed else None
        case Either() | Counted():
            return atom.outer
        case _:
            assert_never(atom)
    return frozenset(filter(None, names))


def inputs(operand: Operand) -> list[str]:
    match operand:
        case str():
            return [operand]
        case Operation():
            return inputs(operand.left) + inputs(operand.right)
        case Function():
            return [var for argument in operand.arguments for var in inputs(argument)]
        case TimeSum():
            return [edge for _, edge in operand.edges]
        case _:
            assert_never(operand)


class Read(NamedTuple):
    """An atom that reads the graph, with where it stands."""

    atom: StoredAtom | Scored | Clocked
    bodies: tuple[Body, ...]
    """The bodies that it lies in, outermost first."""
    counts: tuple[Counted | Aggregated, ...]
    """The counts and aggregates that it lies in, likewise."""

    @property
    def window(self) -> tuple[int | None, int] | None:
        return self.atom.window if isinstance(self.atom, EdgeAtom | PathAtom) else None

    @property
    def sign(self) -> int:
        """1 if more of what it reads can only give matches, -1 if it can only take them, and else 0."""
        atom = self.atom
        sign = 0 if isinstance(atom, Scored) or (isinstance(atom, ValueAtom) and atom.is_optional) else 1
        for count in self.counts:
            sign *= count.sign
        return sign


def reads(body: Body, bodies: tuple[Body, ...] = (), counts: tuple[Counted | Aggregated, ...] = ()) -> Iterator[Read]:
    bodies = (*bodies, body)
    for atom in body:
        match atom:
            case EdgeAtom() | NodeAtom() | ValueAtom() | Scored() | Clocked():
                yield Read(atom, bodies, counts)
            case PathAtom():
                yield Read(atom, bodies, counts)
                yield from reads(atom.body, bodies, counts)
            case Either():
                for option in atom.options:
                    yield from reads(option, bodies, counts)
            case Counted() | Aggregated():
                yield from reads(atom.body, bodies, (*counts, atom))
