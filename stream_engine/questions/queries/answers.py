"""What queries answer. The names and docstrings here are those of /openapi.json."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from stream_engine.questions.facts import FactJson, Json, Time, ValueJson

Origin: TypeAlias = Literal["given", "deduced", "predicted"]
Cut: TypeAlias = Annotated[Literal["rows", "time"] | None, Meta(description="The limit that ended the search.")]
RuleKind: TypeAlias = Literal["association", "violation", "prediction", "alert"]


class Matches(Struct):
    columns: list[str]
    rows: list[dict[str, Annotated[Any, Meta(description="A value, a node's id, an edge, or a path as its edges.")]]]
    truncated: Cut


class DraftResult(Struct):
    fact: FactJson | None
    match: dict[str, str]
    at: Time | UnsetType = UNSET
    known: bool | UnsetType = UNSET
    trigger: FactJson | UnsetType = UNSET
    values: dict[str, ValueJson] | UnsetType = UNSET


class DraftRule(Struct):
    rule: str
    kind: RuleKind
    results: list[DraftResult]
    truncated: Cut


class Draft(Struct):
    rules: list[DraftRule]


class Node(Struct):
    node: str
    label: str | None


class Nodes(Struct):
    nodes: list[Node]
    truncated: bool


class Attribute(Struct):
    attr: str
    value: ValueJson
    origin: Origin


class PredictedAttribute(Attribute):
    rule: str
    at: Time
    status: str
    op: str | UnsetType = UNSET
    other: dict[str, str] | UnsetType = UNSET


class Edge(Struct):
    src: str
    label: str
    dst: str
    origin: Origin


class DeducedEdge(Edge):
    attrs: Json | UnsetType = UNSET


class GivenEdge(Edge):
    t: Time | UnsetType = UNSET
    id: str | UnsetType = UNSET
    attrs: Json | UnsetType = UNSET


class PredictedEdge(Edge):
    rule: str
    at: Time
    status: str
    model: str | UnsetType = UNSET


class Neighbourhood(Node):
    """An event also has `t`, and a prediction `rule`, `at` and `status`."""

    attrs: list[Attribute]
    nodes: list[Node]
    edges: list[Edge]
    truncated: bool
    labels: Annotated[list[str] | UnsetType, Meta(description="The node's further labels.")] = UNSET
