"""The labels and attributes that rules name, held against those that the data has."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

from stream_engine.errors import did_you_mean
from stream_engine.formats.files.cells import is_number
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.updates import Updates, is_event
from stream_engine.language.syntax import (
    Arithmetic,
    Assign,
    Attribute,
    Compare,
    Constant,
    DeduceRule,
    Head,
    Link,
    Require,
    Rule,
    RuleSet,
    operands,
    patterns,
    terms,
)

MAX_NAMES = 100_000
"""The most names of one kind that are remembered. With more, the data is not checked for that kind."""
MAX_REMARKS = 10
QUERY = ""
"""The name of a rule that stands for a query."""


@dataclass
class _Names:
    kind: str
    wanted: dict[str, str]
    """Each name that the rules read, and the first rule that does."""
    deduced: set[str] = field(default_factory=set)
    seen: set[str | None] = field(default_factory=set)

    def doubts(self) -> Iterator[str]:
        if len(self.seen) > MAX_NAMES:
            return
        seen = {name for name in self.seen if name}
        unused = seen - self.wanted.keys()
        for name, rule in self.wanted.items():
            if name not in seen and name not in self.deduced:
                hint = did_you_mean(name, unused)
                yield f"{rule} names the {self.kind} {quoted(name)}, which the data never has.{hint}"
        by_essence = {_essence(name): name for name in self.wanted if name in seen or name in self.deduced}
        for name in sorted(unused):
            if twin := by_essence.get(_essence(name)):
                yield f"the data has the {self.kind} {quoted(name)}, which is not the {quoted(twin)} of the rules."


class Vocabulary:
    """Is shown all updates, and then says which names look misspelt."""

    def __init__(self, rules: RuleSet) -> None:
        self.edges, self.nodes = _Names("edge label", {}), _Names("node label", {})
        self.attrs = _Names("attribute", attributes_read(rules))
        self.numeric = set(_numeric_attributes(rules))
        self.numbers_as_text: dict[str, str] = {}
        self.awaits_events = next(iter(rules.predict_rules), None)
        for rule in rules.rules:
            for pattern in patterns(rule.pattern):
                for label in (label for edge in pattern.edges for label in edge.labels):
                    self.edges.wanted.setdefault(label, _called(rule))
                for label in filter(None, (node.label for node in pattern.nodes)):
                    self.nodes.wanted.setdefault(label, _called(rule))
        for keep in rules.keeps:
            self.edges.wanted.setdefault(keep.label, "KEEP")
        for head in (head for rule in rules.deduce_rules for head in rule.heads):
            if isinstance(head, Link):
                self.edges.deduced.add(head.label)
            elif isinstance(head, Assign | Require):
                self.attrs.deduced.add(head.target.name)

    def see(self, updates: Updates) -> None:
        if self.awaits_events and is_event(updates).any():
            self.awaits_events = None
        if len(self.edges.seen) <= MAX_NAMES:
            self.edges.seen.update(updates.label)
        if len(self.nodes.seen) <= MAX_NAMES:
            self.nodes.seen.update(updates.src_label or (), updates.dst_label or ())
        if len(self.attrs.seen) <= MAX_NAMES:
            self.attrs.seen.update(*filter(None, updates.attrs or ()))
        for name in self.numeric - self.numbers_as_text.keys():
            values = (attrs.get(name) for attrs in updates.attrs or () if attrs)
            if text := next((value for value in values if isinstance(value, str) and is_number(value)), None):
                self.numbers_as_text[name] = text

    def doubts(self) -> Iterator[str]:
        if self.awaits_events:
            yield f"{_called(self.awaits_events)} is triggered by events, but no edge has a time. Check --columns."
        for name, text in sorted(self.numbers_as_text.items()):
            yield f"the rules use {quoted(name)} as a number, but the data has it as text, such as {text!r}."
        doubts = (doubt for names in (self.edges, self.nodes, self.attrs) for doubt in names.doubts())
        for count, doubt in enumerate(doubts):
            if count == MAX_REMARKS:
                yield "more names of the rules are missing from the data."
                return
            yield doubt


def attributes_read(rules: RuleSet) -> dict[str, str]:
    """Each attribute that a rule reads, and the first rule that does."""
    wanted: dict[str, str] = {}
    for rule in rules.rules:
        conditions = (term for pattern in patterns(rule.pattern) for term in terms(pattern.where))
        read = [operand for term in conditions for operand in operands(term)]
        sources = [head.source for head in _heads(rule) if isinstance(head, Assign)]
        for operand in (*read, *sources):
            if isinstance(operand, Attribute) and operand.name not in ("id", "t"):
                wanted.setdefault(operand.name, _called(rule))
    return wanted


def _numeric_attributes(rules: RuleSet) -> Iterator[str]:
    """The attributes in comparisons that hold a number or arithmetic."""
    for term in (term for rule in rules.rules for pattern in patterns(rule.pattern) for term in terms(pattern.where)):
        if isinstance(term, Compare) and any(
            isinstance(side, Arithmetic) or (isinstance(side, Constant) and type(side.value) in (int, float))
            for side in (term.left, term.right)
        ):
            yield from (operand.name for operand in operands(term) if isinstance(operand, Attribute))


def _called(rule: Rule) -> str:
    return "the query" if rule.name == QUERY else f"rule `{rule.name}`"


def _heads(rule: Rule) -> tuple[Head, ...]:
    return rule.heads if isinstance(rule, DeduceRule) else (rule.head,)


def _essence(name: str) -> str:
    """A name without what a slip of the hand adds: case, width, and spaces or a full stop around it."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .")
