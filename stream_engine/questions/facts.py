"""Facts by name, so that they mean the same in two engines, and as JSON."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, TypeAlias

from msgspec import Meta

from stream_engine.arrays import TIMELESS
from stream_engine.core.store.graph import as_key, as_value
from stream_engine.language.atoms import MERGED, Relation

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = str | int | float
ValueJson: TypeAlias = str | int | float | bool | list[str | int | float] | None
FactJson: TypeAlias = Annotated[
    Json,
    Meta(description="An edge (src, label, dst), an attribute (node, attr, value), a merge (node, same) or a node."),
]
Key: TypeAlias = Any
"""A value as the matcher holds it, which `as_key` makes. `None` is a missing one."""


@dataclass(frozen=True)
class Occurrence:
    """An edge. Attributes are a part only of a deduced one. With the label of `MERGED`, it is a merge."""

    src: str
    label: str
    dst: str
    t_ms: int = TIMELESS
    id: str | None = None
    attrs: tuple[tuple[str, Key], ...] = ()

    @staticmethod
    def deduced(src: str, label: str, dst: str, attrs: Mapping[str, Any]) -> "Occurrence":
        pairs = ((name, as_key(attrs[name])) for name in sorted(attrs) if attrs[name] is not None)
        return Occurrence(src, label, dst, attrs=tuple(pairs))

    @property
    def is_plain(self) -> bool:
        """Whether it has no time and no id, as a deduced edge does."""
        return self.t_ms == TIMELESS and self.id is None


@dataclass(frozen=True)
class Setting:
    """An attribute of a node has this value, or with none, exists."""

    node: str
    attr: str
    key: Key

    @staticmethod
    def of(node: str, attr: str, value: object) -> "Setting":
        return Setting(node, attr, as_key(value))

    @property
    def has_value(self) -> bool:
        return self.key is not None

    @property
    def value(self) -> Any:
        return as_value(self.key)


@dataclass(frozen=True)
class Membership:
    """A node has this label, or with none, is in the graph."""

    node: str
    label: str | None


@dataclass(frozen=True)
class Comparison:
    """What is predicted of an attribute: that it stands so to a value, or to the `other` node's attribute."""

    node: str
    attr: str
    op: str
    key: Key = None
    other: tuple[str, str] | None = None


@dataclass(frozen=True)
class Verdict:
    """What is predicted of a model: that it will hold for a link."""

    src: str
    label: str
    dst: str
    model: str


Fact: TypeAlias = Occurrence | Setting | Membership
Predicted: TypeAlias = Occurrence | Setting | Comparison | Verdict


def relation_of(fact: Occurrence | Setting) -> Relation:
    return Relation("label", fact.label) if isinstance(fact, Occurrence) else Relation("attribute", fact.attr)


def ends_of(fact: Predicted) -> tuple[str, str]:
    if isinstance(fact, Occurrence | Verdict):
        return fact.src, fact.dst
    return fact.node, fact.other[0] if isinstance(fact, Comparison) and fact.other else fact.node


def fact_json(fact: Fact | Predicted) -> Json:
    """A fact as records write it: an edge has no time and no id."""
    match fact:
        case Occurrence(label=MERGED.name):
            return {"node": fact.src, "same": fact.dst}
        case Occurrence():
            attrs = {"attrs": {name: as_value(key) for name, key in fact.attrs}} if fact.attrs else {}
            return {"src": fact.src, "label": fact.label, "dst": fact.dst, **attrs}
        case Setting():
            return {"node": fact.node, "attr": fact.attr, "value": fact.value}
        case Comparison(node, attr, op, key, other):
            right = {"other": {"node": other[0], "attr": other[1]}} if other else {"value": as_value(key)}
            return {"node": node, "attr": attr, "op": op, **right}
        case Verdict():
            return asdict(fact)
        case Membership():
            return {"node": fact.node} | ({"label": fact.label} if fact.label else {})
