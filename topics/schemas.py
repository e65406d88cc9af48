"""The shapes of records, and the JSON Schema of each public topic.

The engine writes records from templates and does not use these models. Tests hold the two together.
"""

from typing import Annotated, Any, Literal, TypeAlias

import msgspec
from pydantic import BaseModel, Field, TypeAdapter

from stream_engine.formats.messages import topics
from stream_engine.formats.messages.models import Update

Id: TypeAlias = Annotated[
    str, Field(pattern="^[0-9a-f]{32}$", description="The same for every record about one thing. It is the Kafka key.")
]
Batch: TypeAlias = Annotated[int, Field(ge=1, description="The number of the graph's batch.")]
Time: TypeAlias = Annotated[str | float, Field(description="ISO 8601 in UTC, or a number of the setting time_unit.")]
Match: TypeAlias = Annotated[dict[str, str], Field(description="A node for each of the rule's named node variables.")]
Value: TypeAlias = str | int | float | bool | list[str | int | float]


class Link(BaseModel):
    src: str
    label: str
    dst: str
    attrs: Annotated[dict[str, Value], Field(description="Those of a deduced edge that has any.")] = {}


class Attribute(BaseModel):
    node: str
    attr: str


class AttributeValue(Attribute):
    """A null value says only that the attribute exists."""

    value: Value | None


Fact: TypeAlias = Link | AttributeValue


class ModelLink(Link):
    """The model will hold for the link."""

    model: str


class ComparedWithValue(Attribute):
    op: Literal["<>", "<", "<=", ">", ">="]
    value: Value


class ComparedWithAttribute(Attribute):
    op: Literal["=", "<>", "<", "<=", ">", ">="]
    other: Attribute


class _Identified(BaseModel):
    graph: str
    batch: Batch
    id: Id
    truncated: Annotated[bool, Field(description="Its long lists and texts were cut to fit into Kafka.")] = False


class Deduced(_Identified):
    """A fact that the rules now deduce, with one of its derivations."""

    kind: Literal["association"]
    status: Literal["deduced"]
    fact: Fact
    rule: str
    match: Match
    model_agrees: Annotated[bool, Field(description="False where the model in the rule's head says no.")] = True


class Invalidated(_Identified):
    """An association that given data or a new value has superseded, or that has lost its support."""

    kind: Literal["association"]
    status: Literal["invalidated"]
    fact: Fact
    reason: Literal["superseded", "unsupported"]


class Prediction(_Identified):
    """A fact expected between `from` and `to`, because of an event at `at`. It has `match` when it is first open."""

    kind: Literal["prediction"]
    status: Literal["open", "fulfilled", "expired", "retracted"]
    rule: str
    fact: Fact | ModelLink | ComparedWithValue | ComparedWithAttribute
    at: Time
    to: Time
    confidence: Annotated[float, Field(ge=0, le=1)] | None
    start: Time = Field(alias="from")
    match: Match = Field(default_factory=dict)


class Denial(_Identified):
    """A match of a rule that deduces FALSE; or, with a `reason`, one that gives a value which improves for ever."""

    kind: Literal["violation"]
    status: Literal["raised", "cleared"]
    rule: str
    reason: Literal["diverges"] | None = None
    match: Match


class Conflict(_Identified):
    """An attribute with more than one value. It has `values` when it is raised."""

    kind: Literal["violation"]
    status: Literal["raised", "cleared"]
    fact: Attribute
    values: list[Value] = Field(default_factory=list)


class Trigger(BaseModel):
    src: str
    label: str
    dst: str
    t: Time
    id: str | None = None


class EvidentEdge(BaseModel):
    """An edge as it was when the alert was raised."""

    src: str
    label: str
    dst: str
    t: Time | None = None
    id: str | None = None
    attrs: dict[str, Value] = {}


class _Alert(_Identified):
    kind: Literal["alert"]
    rule: str
    at: Time
    trigger: Trigger
    values: Annotated[dict[str, Value | None], Field(description="A node is its id, and a missing value is null.")]


class RaisedAlert(_Alert):
    """Something has happened. Once its trigger is sealed, the alert stands for good."""

    status: Literal["raised"]
    late: Annotated[bool, Field(description="Its trigger arrived when it was sealed already.")] = False
    evidence: Annotated[list[EvidentEdge | AttributeValue], Field(max_length=100, description="What one match read.")]
    evidence_count: Annotated[int, Field(ge=0, description="How long `evidence` would be with no limit.")]


class RetractedAlert(_Alert):
    """Before its trigger was sealed, an alert lost its last match, its values changed, or ONCE PER left it out."""

    status: Literal["retracted"]


class OpenPrediction(Prediction):
    status: Literal["open"]


class RaisedDenial(Denial):
    status: Literal["raised"]


class RaisedConflict(Conflict):
    status: Literal["raised"]


class FileSource(BaseModel):
    file: str
    line: int


class KafkaSource(BaseModel):
    topic: str
    partition: int
    offset: int


class Rejected(BaseModel):
    """A message of which nothing was applied. `input` is its text, cut short if it is long."""

    kind: Literal["rejected"]
    graph: str | None
    batch: Batch | None
    reason: str
    source: FileSource | KafkaSource
    input: str


class Late(BaseModel):
    """An event that was applied, but was older than the watermark."""

    kind: Literal["late"]
    graph: str
    batch: Batch
    input: Annotated[dict[str, Any], Field(description="The event, as an update.")]
    watermark: Time


RECORDS: dict[str, Any] = {
    topics.PREDICTIONS.name: Prediction,
    topics.ASSOCIATIONS.name: Deduced | Invalidated,
    topics.INVALIDATIONS.name: Invalidated,
    topics.VIOLATIONS.name: Denial | Conflict,
    topics.ALERTS.name: RaisedAlert | RetractedAlert,
    topics.REJECTED.name: Rejected | Late,
    topics.STANDING.name: Deduced | OpenPrediction | RaisedDenial | RaisedConflict,
}

_REFERENCE = "#/definitions/{model}"


def schema_of(topic: topics.Topic) -> dict[str, Any]:
    """The JSON Schema of a public topic's values, in draft 7, which AsyncAPI and schema registries read."""
    if topic == topics.UPDATES:
        schema = _update_schema()
    else:
        schema = TypeAdapter(RECORDS[topic.name]).json_schema(ref_template=_REFERENCE)
        schema["definitions"] = schema.pop("$defs")
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": topic.name, "description": topic.summary}
    return heading | {key: value for key, value in schema.items() if key not in heading}


def _update_schema() -> dict[str, Any]:
    reference = _REFERENCE.format(model="{name}")
    choices, definitions = msgspec.json.schema_components([Update, list[Update]], ref_template=reference)
    edge_only = ("src", "dst", "id", "src_label", "dst_label")
    definitions["Update"]["anyOf"] = [
        _form("An edge", ("insert", "delete", None), ("src", "label", "dst"), without=("node", "labels")),
        _form("A node", ("insert", "delete", None), ("node",), without=(*edge_only, "t")),
        _form("A tick", ("tick",), ("op", "t"), without=(*edge_only, "label", "labels", "node", "attrs")),
    ]
    return {"anyOf": list(choices), "definitions": definitions}


def _form(title: str, ops: tuple[str | None, ...], needs: tuple[str, ...], without: tuple[str, ...]) -> dict[str, Any]:
    present = {name: {"not": {"type": "null"}} for name in needs}
    absent = {name: {"type": "null"} for name in without}
    return {"title": title, "required": list(needs), "properties": {**present, **absent, "op": {"enum": list(ops)}}}
