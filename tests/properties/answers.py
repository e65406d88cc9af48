"""Holds the causes of a change, and the answers to queries and drafts, against the reference."""

from copy import copy

from stream_engine.language import syntax
from tests.reference.deduction import effects_of
from tests.reference.graph import milliseconds, occurrence_of
from tests.reference.matcher import Matcher, shown
from tests.reference.prediction import came_true, predicted
from tests.reference.records import change_of, fact_of, match_of


def verify_causes(causes, record, batch, before):
    """The causes are updates of the batch, and are enough to end the record's subject."""
    assert all(cause["update"] == batch.updates[cause["index"]] for cause in causes), causes
    changes = copy(before).apply([cause["update"] for cause in causes], batch.hold_ms, batch.now_ms)
    ended = [change.thing for change in changes if change.status == record["status"]]
    assert change_of(record).thing in ended, f"{causes}\n  do not end {record}"


def verify_query(answer, pattern, world):
    wanted = {
        frozenset((var, value) for var, value in binding.items() if syntax.is_named(var))
        for binding in Matcher(world).matches(pattern, {})
    }
    got = [
        frozenset((var, value if isinstance(value, str) else occurrence_of(value)) for var, value in row.items())
        for row in answer["rows"]
    ]
    assert answer["truncated"] is None and len(got) == len(wanted) and set(got) == wanted, (got, wanted)


def verify_draft(answer, rule, world):
    wanted = _predictions(rule, world) if isinstance(rule, syntax.PredictRule) else _deductions(rule, world)
    got = {}
    for result in answer["results"]:
        fact = fact_of(result["fact"]) if result["fact"] else match_of(result)
        key = (fact, milliseconds(result["at"])) if "at" in result else fact
        assert key not in got and match_of(result) in wanted.get(key, ()), f"{rule.name}: {result}"
        if "at" in result:
            assert result["known"] == came_true(rule, *key, world.given), result
        got[key] = result
    assert answer["truncated"] is None and got.keys() == wanted.keys(), f"{rule.name}: {wanted.keys() - got.keys()}"


def _predictions(rule, world):
    return predicted(rule, world, lambda _: True)


def _deductions(rule, world):
    found, matcher = {}, Matcher(world)
    for binding in matcher.matches(rule.pattern, {}):
        for head in rule.heads:
            facts = [shown(binding)] if head == syntax.Deny() else list(effects_of(head, binding, matcher))
            valued = [fact for fact in facts if isinstance(fact, tuple) and fact[3]]
            for fact in valued or facts:
                found.setdefault(fact, set()).add(shown(binding))
    return found
