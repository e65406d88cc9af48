"""The fields of each kind of record, and the identity that its id is made of. Dicts, JSON and tables all follow it."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from stream_engine.formats.messages.results import (
    ALERT,
    ATTRIBUTE,
    CONFLICT,
    DENIAL,
    DIVERGES,
    EVENT,
    LINK,
    Block,
    Results,
)
from stream_engine.formats.messages.slots import (
    Canonical,
    Cell,
    Event,
    Evidence,
    Id,
    Time,
    Trigger,
    Value,
    canonical,
    id_of,
)
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.predicted import Predicted, predicted

Shape: TypeAlias = dict[str, Any]
"""A record with slots where those of a block differ."""


def shapes(results: Results, times: TimeFormat) -> Iterator[tuple[Block, Shape]]:
    """Each block with its shape. They must be filled in this order, as ids are handed on."""
    opened: list[str] = []
    for block in results.blocks:
        if block.is_followed:
            opened = []
        if block.subject == EVENT:
            yield block, _late(results, block, times)
        elif block.subject == ALERT:
            yield block, _alert(results, block, times)
        else:
            yield block, _result(results, block, times, opened)


def alert_id(graph: str, rule: str, trigger: tuple[object, ...], values: dict[str, Any]) -> str:
    """The id of the records whose first cells these are."""
    return id_of([graph, ALERT, rule, *trigger, canonical(values)])


def _alert(results: Results, block: Block, times: TimeFormat) -> Shape:
    trigger = [Cell(block, position) for position in range(5)]
    identity: list[object] = [results.graph, ALERT, block.rule, *trigger, Canonical(block, 5)]
    at = Time(trigger[3], 0, times.unit_ns)
    shape: Shape = {
        "kind": block.kind,
        "status": block.status,
        "graph": results.graph,
        "batch": results.batch,
        "id": Id(block, identity, []),
        "rule": block.rule,
        "at": at,
        "trigger": Trigger(trigger[0], trigger[1], trigger[2], at, trigger[4]),
        "values": Value(block, 5),
    }
    if block.is_late:
        shape["late"] = True
    if block.status == "raised":
        shape["evidence"] = Evidence(block, 6, times.unit_ns)
        shape["evidence_count"] = Cell(block, 7)
    return shape


def _late(results: Results, block: Block, times: TimeFormat) -> Shape:
    return {
        "kind": block.kind,
        "graph": results.graph,
        "batch": results.batch,
        "input": Event(block, 0, times, results.graph),
        "watermark": Time(Cell(block, 1), 0, times.unit_ns),
    }


def _result(results: Results, block: Block, times: TimeFormat, opened: list[str]) -> Shape:
    shape: Shape = {
        "kind": block.kind,
        "status": block.status,
        "graph": results.graph,
        "batch": results.batch,
        "id": None,
    }
    identity: list[object] = [results.graph, block.kind]
    if (rule := block.prediction) is not None:
        shape["rule"] = rule.name
        identity.append(rule.name)
        _add_predicted(block, predicted(rule), shape, identity)
        at, unit_ns = Cell(block, 2), times.unit_ns
        shape["at"] = Time(at, 0, unit_ns)
        shape["from"] = Time(at, rule.low_ms, unit_ns)
        shape["to"] = Time(at, rule.high_ms, unit_ns)
        shape["confidence"] = rule.confidence
        identity.append(at)
    elif block.subject != DENIAL:
        _add_fact(block, shape, identity)
    if block.rule is not None:
        shape["rule"] = block.rule
    if block.reason is not None:
        shape["reason"] = block.reason
    if (variables := block.variables) is not None:
        start = len(block.cells) // block.size - len(variables)
        match = shape["match"] = {name: Cell(block, start + place) for place, name in enumerate(variables)}
        if block.subject == DENIAL:
            identity += ["divergence" if block.reason == DIVERGES else DENIAL, block.rule]
            identity += [part for name in sorted(match) for part in (name, match[name])]
    if not block.model_agrees:
        shape["model_agrees"] = False
    shape["id"] = Id(block, identity, opened)
    return shape


def _add_predicted(block: Block, says: Predicted, shape: Shape, identity: list[object]) -> None:
    node = Cell(block, 0)
    if says.model is not None:
        identity += ["model", says.model, node, says.name, Cell(block, 1)]
    elif says.other is not None:
        identity += ["compare", node, says.name, says.op, Cell(block, 1), says.other]
    elif says.is_comparison:
        identity += ["compare", node, says.name, says.op, Canonical(block, 1)]
    else:
        _add_fact(block, shape, identity)
        return
    shape["fact"] = says.fact(node, Cell(block, 1))


def _add_fact(block: Block, shape: Shape, identity: list[object]) -> None:
    node, other = Cell(block, 0), Cell(block, 1)
    identity += [block.subject, node, block.name]
    if block.subject == LINK:
        shape["fact"] = {"src": node, "label": block.name, "dst": other}
        identity.append(other)
        if block.has_attrs:
            shape["fact"]["attrs"] = Value(block, 2)
            identity.append(Canonical(block, 2))
    elif block.subject == ATTRIBUTE:
        shape["fact"] = {"node": node, "attr": block.name, "value": Value(block, 1)}
        identity.append(Canonical(block, 1))
    elif block.subject == CONFLICT:
        shape["fact"] = {"node": node, "attr": block.name}
        if block.status == "raised":
            shape["values"] = Value(block, 1)
