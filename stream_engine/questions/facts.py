"""Facts by name, so that they mean the same in two engines, and as JSON."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from msgspec import Meta

from stream_engine.arrays import TIMELESS
from stream_engine.language.syntax import Constant, Value

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = str | int | float
ValueJson: TypeAlias = str | int | float | bool | None
FactJson: TypeAlias = Annotated[
    Json, Meta(description="An edge (src, label, dst), an attribute (node, attr, value) or a node.")
]


@dataclass(frozen=True)
class Occurrence:
    src: str
    label: str
    dst: str
    t_ms: int = TIMELESS
    id: str | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it has no time and no id, as a deduced edge does."""
        return self.t_ms == TIMELESS and self.id is None


@dataclass(frozen=True)
class Setting:
    """An attribute of a node has this value, or with none, exists. A `Constant` keeps 1 and true apart."""

    node: str
    attr: str
    value: Constant | None

    @staticmethod
    def of(node: str, attr: str, value: Value | None) -> "Setting":
        return Setting(node, attr, None if value is None else Constant(value))

    @property
    def plain_value(self) -> Value | None:
        return self.value.value if self.value else None


@dataclass(frozen=True)
class Membership:
    """A node has this label, or with none, is in the graph."""

    node: str
    label: str | None


Fact: TypeAlias = Occurrence | Setting | Membership


def fact_json(fact: Fact) -> Json:
    """A fact as records write it: an edge is just its link."""
    match fact:
        case Occurrence():
            return {"src": fact.src, "label": fact.label, "dst": fact.dst}
        case Setting():
            return {"node": fact.node, "attr": fact.attr, "value": fact.plain_value}
        case Membership():
            return {"node": fact.node} | ({"label": fact.label} if fact.label else {})
