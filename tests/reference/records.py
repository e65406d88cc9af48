"""Reads published records, with times in seconds, in the reference's terms."""

from tests.reference.engine import Change
from tests.reference.graph import milliseconds, occurrence_of
from tests.reference.values import stored, typed


def fact_of(fact):
    if "attrs" in fact:
        return "edge", fact["src"], fact["label"], fact["dst"], pairs_of(fact["attrs"])
    if "model" in fact:
        return "model", fact["src"], fact["label"], fact["dst"], fact["model"]
    if "other" in fact:
        return "relate", fact["node"], fact["attr"], fact["op"], fact["other"]["node"], fact["other"]["attr"]
    if "op" in fact:
        return "compare", fact["node"], fact["attr"], fact["op"], typed(fact["value"])
    if "src" in fact:
        return "link", fact["src"], fact["label"], fact["dst"]
    return "attr", fact["node"], fact["attr"], None if fact["value"] is None else typed(fact["value"])


def pairs_of(values):
    return tuple((name, stored(values[name])) for name in sorted(values))


def match_of(record):
    return frozenset(record["match"].items())


def change_of(record):
    status = record.get("status")
    match record["kind"]:
        case "association":
            return Change(("association", fact_of(record["fact"])), status, record.get("reason"))
        case "prediction":
            return Change(("prediction", record["rule"], fact_of(record["fact"]), milliseconds(record["at"])), status)
        case "violation" if record.get("fact"):
            values = frozenset(map(typed, record["values"])) if "values" in record else None
            return Change(("conflict", record["fact"]["node"], record["fact"]["attr"]), status, values)
        case "alert":
            thing = ("alert", record["rule"], occurrence_of(record["trigger"]), pairs_of(record["values"]))
            return Change(thing, status, "late" if record.get("late") else None)
        case "violation" if record.get("reason") == "diverges":
            return Change(("divergence", record["rule"], match_of(record)), status)
        case "violation":
            return Change(("denial", record["rule"], match_of(record)), status)
        case "late":
            return Change(("late", occurrence_of(record["input"])), None, milliseconds(record["watermark"]))
    raise ValueError(record)


def is_true(evidence, world):
    """Whether a world has an edge or a value that an alert gives as evidence."""
    if "attr" in evidence:
        slot, value = (evidence["node"], evidence["attr"]), evidence["value"]
        return world.has(*slot) if value is None else typed(value) in world.values(*slot)
    wanted = (*occurrence_of(evidence), pairs_of(evidence.get("attrs", {})))
    edges = world.edges([evidence["label"]])
    return any((*edge.link, edge.t_ms, edge.id, pairs_of(world.attrs(edge))) == wanted for edge in edges)


def histories(changes):
    """The statuses of each thing, in order. Between things, records have no order."""
    found = {}
    for change in changes:
        found.setdefault(change.thing, []).append((change.status, change.detail))
    return found
