"""The labels and attributes that rules name, held against those that the data has."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, compress
from operator import methodcaller
from typing import NamedTuple

from stream_engine.errors import did_you_mean
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.updates import INSERT_EDGE, INSERT_NODE, TICK, Updates, is_event
from stream_engine.formats.tables.spellings import is_date, is_number
from stream_engine.language.atoms import SAME_AS
from stream_engine.language.kinds import FIELDS, attribute_kinds
from stream_engine.language.reasoning.colons import Suspect, suspects
from stream_engine.language.reasoning.scopes import MatchScope
from stream_engine.language.syntax import (
    Assign,
    Attribute,
    Call,
    Combined,
    Compare,
    Edge,
    Expression,
    HasLabel,
    In,
    Link,
    Merge,
    Require,
    Rule,
    RuleSet,
)
from stream_engine.language.traversal import conjuncts, find, heads_of, patterns

MAX_NAMES = 100_000
"""The most names of one kind that are remembered. With more, the data is not checked for that kind."""
MAX_REMARKS = 10
QUERY = ""
"""The name of a rule that stands for a query."""

_EDGE_LABEL, _NODE_LABEL, _EDGE_ATTRIBUTE, _NODE_ATTRIBUTE = "edge label", "node label", "edges", "nodes"


class _Name(NamedTuple):
    kind: str
    name: str


@dataclass
class _Names:
    called: str
    wanted: dict[str, str] = field(default_factory=dict)
    """Each name that the rules read, and the first rule that does."""
    seen: set[str | None] = field(default_factory=set)

    @property
    def is_complete(self) -> bool:
        return len(self.seen) <= MAX_NAMES


class Vocabulary:
    """Is shown all updates, and then says which names look misspelt."""

    def __init__(self, rules: RuleSet) -> None:
        self._rules = rules
        self._names = {kind: _Names(kind) for kind in (_EDGE_LABEL, _NODE_LABEL)}
        self._names |= {kind: _Names("attribute") for kind in (_EDGE_ATTRIBUTE, _NODE_ATTRIBUTE)}
        kinds = attribute_kinds(rules)
        self._numeric = {name for name, kind in kinds.items() if kind in ("number", "time")}
        self._textual = {name for name, kind in kinds.items() if kind == "text"}
        self._numbers_as_text: dict[str, str] = {}
        self._texts_as_numbers: dict[str, int | float] = {}
        self._awaits_events = next(iter(rules.triggered_rules), None)
        self._awaits_time = next(filter(_calls_now, rules.rules), None)
        for rule in rules.rules:
            for kind, name in _read(rule):
                self._names[kind].wanted.setdefault(name, _called(rule))
        for keep in rules.keeps:
            self._names[_EDGE_LABEL].wanted.setdefault(keep.label, "KEEP")

    def see(self, updates: Updates, is_table: bool = False) -> None:
        """A table has been read for the rules, so it has their spelling, and no numbers as text."""
        if self._awaits_events and is_event(updates).any():
            self._awaits_events = None
        if self._awaits_time and (is_event(updates) | (updates.op == TICK)).any():
            self._awaits_time = None
        if (names := self._names[_EDGE_LABEL]).is_complete:
            names.seen.update(updates.label)
        if (names := self._names[_NODE_LABEL]).is_complete:
            far = {*(updates.dst_label or ())}
            names.seen.update(updates.src_label or (), *(one if isinstance(one, tuple) else [one] for one in far))
        attributes = (self._names[kind] for kind in (_EDGE_ATTRIBUTE, _NODE_ATTRIBUTE))
        if not updates.attrs or (is_table and all(names.seen >= names.wanted.keys() for names in attributes)):
            return
        for kind, op in ((_EDGE_ATTRIBUTE, INSERT_EDGE), (_NODE_ATTRIBUTE, INSERT_NODE)):
            if (names := self._names[kind]).is_complete and (chosen := updates.op == op).any():
                names.seen.update(*filter(None, compress(updates.attrs, chosen.tolist())))
        for name in () if is_table else self._numeric - self._numbers_as_text.keys():
            values = [*map(methodcaller("get", name), filter(None, updates.attrs))]
            texts = (value for value in values if isinstance(value, str)) if str in {*map(type, values)} else ()
            if text := next((text for text in texts if is_number(text) or is_date(text)), None):
                self._numbers_as_text[name] = text
        for name in () if is_table else self._textual - self._texts_as_numbers.keys():
            values = [*map(methodcaller("get", name), filter(None, updates.attrs))]
            if not {int, float}.isdisjoint(map(type, values)):
                self._texts_as_numbers[name] = next(value for value in values if type(value) in (int, float))

    def doubts(self) -> Iterator[str]:
        if self._awaits_events:
            yield f"{_called(self._awaits_events)} is triggered by events, but no edge has a time. Check --columns."
        if self._awaits_time:
            yield f"{_called(self._awaits_time)} calls `now()`, which is missing with no event or tick. Add a tick."
        for name, text in sorted(self._numbers_as_text.items()):
            if is_number(text):
                yield f"the rules use {quoted(name)} as a number, but the data has it as text, such as {text!r}."
            else:
                yield (
                    f"the rules use {quoted(name)} as a time or a number, but the data has it as text, such as "
                    f"{text!r}. Give it in seconds from the epoch, or compare it with text."
                )
        for name, number in sorted(self._texts_as_numbers.items()):
            yield f"the rules use {quoted(name)} as text, but the data has it as a number, such as {number}."
        deduced = self._deduced()
        doubts = (doubt for kind in self._names for doubt in self._misspelt(kind, deduced))
        for count, doubt in enumerate(chain(self._missing_colons(), doubts)):
            if count == MAX_REMARKS:
                yield "more names of the rules are missing from the data."
                return
            yield doubt

    def _missing_colons(self) -> Iterator[str]:
        for rule in self._rules.rules:
            for suspect in filter(self._is_label, suspects(rule)):
                var = quoted(suspect.element.var)
                yield f"{_called(rule)} has {var} as a variable, and the data as a label. {suspect.remedy()}"

    def _is_label(self, suspect: Suspect) -> bool:
        kind = _EDGE_LABEL if isinstance(suspect.element, Edge) else _NODE_LABEL
        return suspect.element.var in self._names[kind].seen

    def _misspelt(self, kind: str, deduced: set[_Name]) -> Iterator[str]:
        names = self._names[kind]
        if not names.is_complete:
            return
        seen = {name for name in names.seen if name}
        unused = seen - names.wanted.keys()
        known = [name for name in names.wanted if name in seen or (kind, name) in deduced]
        other = {_EDGE_ATTRIBUTE: _NODE_ATTRIBUTE, _NODE_ATTRIBUTE: _EDGE_ATTRIBUTE}.get(kind)
        for name, rule in names.wanted.items():
            if name in seen or (kind, name) in deduced:
                continue
            if other and name in self._names[other].seen:
                yield f"{rule} reads the attribute {quoted(name)} of {kind}, but the data has it only on {other}."
            else:
                yield f"{rule} names the {names.called} {quoted(name)}, which the data never has.{_hint(name, unused)}"
        by_essence = {_essence(name): name for name in known}
        for name in sorted(unused):
            if twin := by_essence.get(_essence(name)):
                yield f"the data has the {names.called} {quoted(name)}, which is not the {quoted(twin)} of the rules."

    def _deduced(self) -> set[_Name]:
        """The names that rules can bring about, which those that only follow from themselves are not.

        A name that is neither given nor deduced gets its own remark, so what follows from it gets none.
        """
        waiting = {(made, needs) for rule in self._rules.deduce_rules for made, needs in _deductions(rule)}
        absent = {made for made, _ in waiting if made.name not in self._names[made.kind].seen}
        deduced = set[_Name]()
        while found := {made for made, needs in waiting if absent.isdisjoint(needs)} - deduced:
            deduced |= found
            absent -= found
        return deduced


def _calls_now(rule: Rule) -> bool:
    return any(call.function == "now" for call in find(rule, Call))


def _read(rule: Rule) -> Iterator[_Name]:
    for pattern in patterns(rule):
        yield from (_Name(_EDGE_LABEL, label) for edge in pattern.edges for label in edge.labels)
        yield from (_Name(_NODE_LABEL, node.label) for node in pattern.nodes if node.label)
    yield from (_Name(_NODE_LABEL, label) for test in find(rule, HasLabel) for label in test.labels)
    targets = {id(head.target) for head in heads_of(rule) if isinstance(head, Assign | Require)}
    targets.update(id(head.left) for head in heads_of(rule) if isinstance(head, Compare))
    yield from _attributes(rule, (attribute for attribute in find(rule, Attribute) if id(attribute) not in targets))


def _deductions(rule: Rule) -> Iterator[tuple[_Name, frozenset[_Name]]]:
    """What each head deduces, and names without which it cannot."""
    terms = conjuncts(rule.pattern.where)
    sides = [side for term in terms if isinstance(term, Compare) for side in (term.left, term.right)]
    needs = _needed(rule, *sides, *(term.item for term in terms if isinstance(term, In)))
    edges = [edge for edge in rule.pattern.edges if not edge.repeat or edge.repeat.least]
    needs |= {_Name(_EDGE_LABEL, edge.labels[0]) for edge in edges if len(edge.labels) == 1}
    for head in heads_of(rule):
        match head:
            case Link():
                yield _Name(_EDGE_LABEL, head.label), needs
                yield from ((_Name(_EDGE_ATTRIBUTE, name), needs) for name, _ in head.attrs)
            case Merge():
                yield _Name(_EDGE_LABEL, SAME_AS.name), needs
            case Assign():
                yield _Name(_NODE_ATTRIBUTE, head.target.name), needs | _needed(rule, head.source)
            case Require():
                yield _Name(_NODE_ATTRIBUTE, head.target.name), needs


def _needed(rule: Rule, *values: Expression) -> frozenset[_Name]:
    """The attributes without which one of the values is missing. A sum or a count of nothing is 0."""
    terms = (one.term if isinstance(one, Combined) and one.function not in ("SUM", "COUNT") else one for one in values)
    return frozenset(_attributes(rule, (one for term in terms if term for one in MatchScope({}, None).needed(term))))


def _attributes(rule: Rule, values: Iterable[object]) -> Iterator[_Name]:
    edges = {edge.var for edge in find(rule, Edge)}
    for value in values:
        if isinstance(value, Attribute) and value.name not in FIELDS:
            yield _Name(_EDGE_ATTRIBUTE if value.var in edges else _NODE_ATTRIBUTE, value.name)


def _called(rule: Rule) -> str:
    return "the query" if rule.name == QUERY else f"rule `{rule.name}`"


def _hint(name: str, unused: set[str]) -> str:
    """A name of RDF is a whole IRI, perhaps with a language, where a rule may have only its last part."""
    longer = re.compile(rf"(?:.*[/#])?{re.escape(name)}(?:@[-a-z0-9]+)?")
    whole = min(filter(longer.fullmatch, unused), default=None)
    return f" Did you mean `{whole}`? Write it in backticks." if whole else did_you_mean(name, unused)


def _essence(name: str) -> str:
    """A name without what a slip of the hand adds: case, width, and spaces or a full stop around it."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .")
