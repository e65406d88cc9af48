"""The `GIVEN`, `DELETE` and `TICK` steps of a test as messages."""

from collections.abc import Iterable
from typing import Any

from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.faults import undeclared
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.syntax import Attribute, Constant, Variable
from stream_engine.language.testing import Array, Datum, EdgeFact, Entry, Fact, Message, NodeFact, Null, ValueFact
from stream_engine.language.tokens import fault
from stream_engine.questions.facts import Json

_DECODER = Decoder(TimeFormat("ms"))


def updates_of(step: Message, inputs: tuple[str, ...] | None) -> Updates:
    """One message. Raises RuleError at the step's place if the engine would reject it."""
    edges = [fact for fact in step.facts if isinstance(fact, EdgeFact)]
    for edge in edges:
        if inputs is not None and (reason := undeclared(edge.label, inputs)):
            raise fault(edge.place, reason[0].upper() + reason[1:])
    if step.at and step.facts and not edges:
        raise fault(step.at.place, "Only an edge has a time. Remove `AT`, or move the time with `TICK AT`.")
    time = {"t": step.at.t_ms} if step.at else {}
    updates = [(_insert if step.verb == "GIVEN" else _delete)(fact, time) for fact in step.facts]
    decoded = _DECODER.decode([updates or {"op": "tick", **time}])
    for rejection in decoded.rejections:
        raise fault(step.place, f"This message would be rejected: {rejection.reason}")
    return decoded.updates[_DECODER.graph]


def value_of(datum: Datum) -> Any:
    match datum:
        case Constant(value):
            return value
        case Variable(node):
            return node
        case Null():
            return None
        case Array(elements):
            return [*map(value_of, elements)]


def values_of(entries: Iterable[Entry]) -> Json:
    return {entry.name: value_of(entry.value) for entry in entries}


def _insert(fact: Fact, time: Json) -> Json:
    match fact:
        case NodeFact(node, labels):
            return {"node": node, "label": labels[0], "labels": list(labels[1:])} if labels else {"node": node}
        case EdgeFact():
            attrs = values_of(entry for entry in fact.entries if entry.name != "id")
            return {**_occurrence(fact, time), "attrs": attrs or None}
        case ValueFact(node, attr, "=", value) if value and not isinstance(value, Attribute):
            return {"node": node, "attrs": {attr: value_of(value)}}
    raise fault(fact.place, "GIVEN sets an attribute to a constant, as in `ada.age = 30`.")


def _delete(fact: Fact, time: Json) -> Json:
    match fact:
        case NodeFact(node, ()):
            return {"op": "delete", "node": node}
        case EdgeFact() if all(entry.name in ("id", "t") for entry in fact.entries):
            return {"op": "delete", **_occurrence(fact, time)}
        case ValueFact(node, attr, None):
            return {"node": node, "attrs": {attr: None}}
    raise fault(
        fact.place, "DELETE takes an edge with perhaps its `id`, a node as `(ada)`, or `ada.age`. Remove the rest."
    )


def _occurrence(edge: EdgeFact, time: Json) -> Json:
    for entry in edge.entries:
        if entry.name == "t":
            raise fault(entry.place, "An event's time goes at the end of the step, as in `AT 10m`.")
    return {"src": edge.src, "label": edge.label, "dst": edge.dst, "id": values_of(edge.entries).get("id"), **time}
