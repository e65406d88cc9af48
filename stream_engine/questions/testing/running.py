"""Runs one test on an engine of its own, with no clock."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine, ModelLoader, Options
from stream_engine.core.prediction.comparing import passes
from stream_engine.errors import InputError, RuleError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.syntax import Attribute, RuleSet
from stream_engine.language.testing import EdgeFact, Expectation, Fact, Message, Moment, Null, RuleTest, ValueFact
from stream_engine.language.traversal import find
from stream_engine.questions.facts import Json
from stream_engine.questions.inspector import Budget, Inspector
from stream_engine.questions.testing.checking import STATUSES, check
from stream_engine.questions.testing.messages import updates_of, value_of, values_of

_PROOF = Budget(rows=50, seconds=float("inf"))


class Failure(NamedTuple):
    """An expectation that was not met, or one `fact` of it. Records and facts are as the engine publishes them."""

    step: Expectation
    fact: Fact | None
    standing: list[Json]
    """What should not hold; or else, what is most like the thing that should."""
    proof: Json | None = None
    """That of the first thing that should not hold."""
    watermark: str | int | float | None = None


class Script(NamedTuple):
    """A test that has been checked, with each of its messages decoded."""

    test: RuleTest
    steps: list[Updates | Expectation]


def script_of(test: RuleTest, rules: RuleSet) -> Script:
    """Raises RuleError for the test's first fault."""
    try:
        steps = [updates_of(step, rules.inputs) if isinstance(step, Message) else step for step in test.steps]
        check(test, rules)
    except RuleError as error:
        raise RuleError(error.reason, rules.source, error.line, error.column) from None
    return Script(test, steps)


def run(script: Script, rules: RuleSet, options: Options, load_model: ModelLoader | None = None) -> list[Failure]:
    """It goes on after a failure. Times are shown as dates if the test has one, and else as seconds."""
    times = TimeFormat(None if any(moment.is_date for moment in find(script.test, Moment)) else "s")
    trial, failures = _Trial(GraphEngine(rules, options, load_model=load_model), times), list[Failure]()
    for step in script.steps:
        if isinstance(step, Expectation):
            failures += trial.unmet(step)
        else:
            trial.apply(step)
    return failures


class _Trial:
    def __init__(self, engine: GraphEngine, times: TimeFormat) -> None:
        self._engine, self._graph, self._times = engine, engine.graph, times
        self._records: dict[str, Json] = {}
        """The latest for each id."""

    def apply(self, updates: Updates) -> None:
        for record in to_dicts(self._engine.apply(updates), self._times):
            if record["kind"] in STATUSES:
                self._records[record["id"]] = record

    def unmet(self, step: Expectation) -> Iterator[Failure]:
        for fact in [None] if step.kind else step.facts:
            found, alike = self._facts_like(fact) if fact else self._records_like(step)
            if step.negated and found:
                yield Failure(step, fact, found, self._proof(found[0]), self._watermark(step))
            elif not (step.negated or found):
                yield Failure(step, fact, alike, None, self._watermark(step))

    def _facts_like(self, fact: Fact) -> tuple[list[Json], list[Json]]:
        """The facts that meet an expectation, and those that come nearest."""
        if isinstance(fact, ValueFact):
            values = self._values(fact)
            return [one for one in values if _has_value(one, fact)], values
        assert isinstance(fact, EdgeFact)
        near = self._edges_at(fact.src) + [edge for edge in self._edges_at(fact.dst) if edge["src"] != fact.src]
        near = [
            edge
            for edge in near
            if edge["label"] == fact.label and (edge["src"] == fact.src or edge["dst"] == fact.dst)
        ]
        linked = [edge for edge in near if _is_link(edge, fact)]
        return [edge for edge in linked if _is_edge(edge, fact)], linked or near

    def _edges_at(self, name: str) -> list[Json]:
        if (node := self._graph.node(name)) is None:
            return []
        both = (self._graph.edges_at(node, given=given) for given in (False, True))
        return [edge for references in both for edge in self._graph.edge_records(references, self._times)]

    def _values(self, fact: ValueFact) -> list[Json]:
        """A given value wins. `None` says that the attribute is asserted to exist, and has no value."""
        ranked = self._graph.values(self._graph.names.code(fact.node), fact.attr)
        values = [value for value, rank in ranked if not rank] or [value for value, _ in ranked if value is not None]
        shown: list[Any] = sorted(values, key=repr) or [None] * bool(ranked)
        return [{"node": fact.node, "attr": fact.attr, "value": value} for value in shown]

    def _records_like(self, step: Expectation) -> tuple[list[Json], list[Json]]:
        """Likewise. With no status, any record will do that stands."""
        assert step.kind
        statuses = [step.status] if step.status else STATUSES[step.kind][:-1]
        of_kind = [record for record in self._records.values() if record["kind"] == step.kind]
        of_rule = [record for record in of_kind if step.rule in (None, record.get("rule"))]
        about = [record for record in of_rule if self._is_about(record, step)]
        return [record for record in about if record["status"] in statuses], about or of_rule or of_kind

    def _is_about(self, record: Json, step: Expectation) -> bool:
        if step.at and record["at"] != self._times.write(step.at.t_ms):
            return False
        if step.kind == "alert":
            return _has(record["values"], values_of(step.entries)) and all(
                _is_edge(record["trigger"], one) for one in step.facts
            )
        if step.kind == "violation":
            wanted = [{"node": fact.node, "attr": fact.attr} for fact in step.facts if isinstance(fact, ValueFact)]
            return _has(record.get("match", {}), values_of(step.entries)) and wanted in ([], [record.get("fact")])
        return all(_is_predicted(record["fact"], fact) for fact in step.facts)

    def _proof(self, found: Json) -> Json | None:
        """There is none for what has ended, or rests on a graph that has changed since it was sealed."""
        try:
            return Inspector(self._engine, self._times, _PROOF).explain(found if "kind" in found else {"fact": found})
        except InputError:
            return None

    def _watermark(self, step: Expectation) -> str | int | float | None:
        is_timed = step.kind in ("alert", "prediction") and self._engine.watermark_ms != TIMELESS
        return self._times.write(self._engine.watermark_ms) if is_timed else None


def _has(values: Json, wanted: Json) -> bool:
    return all(
        values.get(name) is None if one is None else passes("=", values.get(name), one) for name, one in wanted.items()
    )


def _has_value(found: Json, fact: ValueFact) -> bool:
    if fact.op is None or fact.value is None or isinstance(fact.value, Attribute):
        return True
    return passes(fact.op, found["value"], value_of(fact.value))


def _is_link(edge: Json, fact: Fact) -> bool:
    link = edge.get("src"), edge.get("label"), edge.get("dst")
    return isinstance(fact, EdgeFact) and link == (fact.src, fact.label, fact.dst)


def _is_edge(edge: Json, fact: Fact) -> bool:
    """It may have more attributes than those that are asked for. An integer stands for its digits in an id."""
    wanted = values_of(fact.entries) if isinstance(fact, EdgeFact) else {}
    if type(wanted.get("id")) is int:
        wanted["id"] = str(wanted["id"])
    return _is_link(edge, fact) and _has({**edge.get("attrs", {}), "id": edge.get("id")}, wanted)


def _is_predicted(found: Json, fact: Fact) -> bool:
    if not isinstance(fact, ValueFact):
        return _is_link(found, fact)
    if (found.get("node"), found.get("attr"), found.get("op", "=")) != (fact.node, fact.attr, fact.op or "="):
        return False
    if isinstance(fact.value, Attribute):
        return found.get("other") == {"node": fact.value.var, "attr": fact.value.name}
    return "other" not in found and _has(found, {"value": value_of(fact.value or Null())})
