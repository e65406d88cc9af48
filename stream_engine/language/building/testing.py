"""Builds `TEST` statements. Only the command that runs them looks at what they mean."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from lark import v_args

from stream_engine.language.building.forms import name_of
from stream_engine.language.building.patterns import PatternBuilder
from stream_engine.language.literals import read_string, read_time_ms
from stream_engine.language.syntax import Attribute, Comparison, Constant, Place, Variable
from stream_engine.language.testing import (
    Array,
    Datum,
    EdgeFact,
    Entry,
    Expectation,
    Fact,
    Message,
    Moment,
    NodeFact,
    Null,
    RecordKind,
    RuleTest,
    ValueFact,
)
from stream_engine.language.tokens import Token


class _Node(NamedTuple):
    bare: NodeFact
    facts: list[Fact]
    """Those of its labels and its attributes."""


class _Arrow(NamedTuple):
    label: str
    entries: tuple[Entry, ...]
    leftward: bool
    place: Place


@v_args(inline=True)
class RuleTestBuilder(PatternBuilder):
    def rule_test(self, name: Token, *steps: Message | Expectation) -> RuleTest:
        return RuleTest(name_of(name), steps, place=name.place)

    # Steps

    def change(self, verb: Token, facts: tuple[Fact, ...], at: Moment | None) -> Message:
        return Message(cast(Any, verb.type), facts, at, place=verb.place)

    def tick(self, verb: Token, at: Moment) -> Message:
        return Message("TICK", (), at, place=verb.place)

    def expect_facts(self, verb: Token, negation: Token | None, facts: tuple[Fact, ...]) -> Expectation:
        return Expectation(negation is not None, facts, place=verb.place)

    def expect_record(
        self,
        verb: Token,
        negation: Token | None,
        status: Token | None,
        kind: RecordKind,
        rule: Token | None,
        fact: list[Fact] | None,
        entries: tuple[Entry, ...] | None,
        at: Moment | None,
    ) -> Expectation:
        names = name_of(status).lower() if status else None, name_of(rule) if rule else None
        return Expectation(negation is not None, tuple(fact or ()), kind, *names, entries or (), at, place=verb.place)

    def an_alert(self) -> RecordKind:
        return "alert"

    def a_prediction(self) -> RecordKind:
        return "prediction"

    def a_violation(self) -> RecordKind:
        return "violation"

    def at_offset(self, keyword: Token, t_ms: int) -> Moment:
        return Moment(t_ms, place=keyword.place)

    def at_date(self, keyword: Token, _: Token, text: Token) -> Moment:
        return Moment(text.read(lambda quoted: read_time_ms(read_string(quoted))), True, place=keyword.place)

    # Facts

    def facts(self, *some: Sequence[Fact]) -> tuple[Fact, ...]:
        return tuple(fact for facts in some for fact in facts)

    def walk(self, *parts: Any) -> list[Fact]:
        nodes: Sequence[_Node] = parts[::2]
        facts = [fact for node in nodes for fact in node.facts]
        for left, (label, entries, leftward, place), right in zip(nodes, parts[1::2], nodes[1:], strict=False):
            src, dst = (right, left) if leftward else (left, right)
            facts.append(EdgeFact(src.bare.node, label, dst.bare.node, entries, place=place))
        return facts or [nodes[0].bare]

    def any_value(self, attribute: Attribute, _: Token | None) -> list[Fact]:
        return [ValueFact(attribute.var, attribute.name, place=attribute.place)]

    def some_value(self, attribute: Attribute, op: Comparison, value: Datum | Attribute) -> list[Fact]:
        return [ValueFact(attribute.var, attribute.name, op, value, place=attribute.place)]

    def fact_node(self, _: Token, name: Token, *labels_and_data: Any) -> _Node:
        node = NodeFact(name_of(name), tuple(dict.fromkeys(map(name_of, labels_and_data[:-1]))), place=name.place)
        values = (ValueFact(node.node, one.name, "=", one.value, place=one.place) for one in labels_and_data[-1] or ())
        return _Node(node, [*([node] if node.labels else []), *values])

    def fact_edge(self, opening: Token, label: Token, entries: tuple[Entry, ...] | None, _: Token) -> _Arrow:
        return _Arrow(name_of(label), entries or (), opening.type == "LEFT_ARROW", label.place)

    # Values

    def data(self, *entries: Entry) -> tuple[Entry, ...]:
        return entries

    def data_entry(self, name: Token, value: Datum) -> Entry:
        return Entry(name_of(name), value, place=name.place)

    def node_or_null(self, name: Token) -> Datum:
        return Null(place=name.place) if name.text.upper() == "NULL" else self.variable(name)

    def array(self, opening: Token, *elements: Constant | Variable) -> Datum:
        return Array(elements, place=opening.place)
