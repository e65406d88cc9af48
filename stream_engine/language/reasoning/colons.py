"""Labels that have lost their colon. `[pays]` is a variable, and so matches any edge."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from stream_engine.language.literals import write_name
from stream_engine.language.reasoning.findings import Finding
from stream_engine.language.reasoning.joins import mentioned
from stream_engine.language.syntax import Edge, HasLabel, Link, Node, Rule, RuleSet, Syntax, is_named
from stream_engine.language.traversal import find, heads_of, patterns

_PLACEHOLDER = re.compile(r"_.*|[a-z]?_?\d*", re.IGNORECASE)
_VAGUE = re.compile(r".{1,2}|(?:any|other|some)?_?(?:edge|link|rel|relation|relationship|node)?_?\d*", re.IGNORECASE)


class Suspect(NamedTuple):
    """A variable with no label, which would be a slip if a label had its name."""

    element: Node | Edge
    is_used: bool

    @property
    def reads_as_label(self) -> bool:
        """Naming a node that is not used is common, as in `(buyer)`. Labels of nodes are told by their capital."""
        var = self.element.var
        return not self.is_used and not _VAGUE.fullmatch(var) and (isinstance(self.element, Edge) or var[0].isupper())

    def remedy(self) -> str:
        name = write_name(self.element.var)
        if isinstance(self.element, Edge):
            return f"Did you mean `[:{name}]`?"
        return f"Did you mean `({name * self.is_used}:{name})`?"


def missing_colons(rules: RuleSet) -> Iterator[Finding]:
    """The suspects that are spelt like a label, or that the file has as one elsewhere."""
    found = [(rule, suspect) for rule in rules.rules for suspect in suspects(rule)]
    if not found:
        return
    parts = list(patterns(rules.rules))
    node_labels = {node.label for part in parts for node in part.nodes}
    node_labels.update(label for test in find(rules.rules, HasLabel) for label in test.labels)
    edge_labels = {label for part in parts for edge in part.edges for label in edge.labels}
    edge_labels |= {head.label for rule in rules.rules for head in heads_of(rule) if isinstance(head, Link)}
    edge_labels.update((keep.label for keep in rules.keeps), rules.inputs or ())
    for rule, suspect in found:
        var, place = suspect.element.var, suspect.element.place
        kind, labels = ("edge", edge_labels) if isinstance(suspect.element, Edge) else ("node", node_labels)
        if suspect.reads_as_label or var in labels:
            text = f"In rule `{rule.name}`, `{var}` is a variable, so it matches any {kind}. {suspect.remedy()}"
            yield Finding(place, "missing-colon", text)


def suspects(rule: Rule) -> Iterator[Suspect]:
    """Those that nothing uses, and nodes with a capital. `(user)` is a usual name for a node of the label `user`."""
    parts = list(patterns(rule))
    labelled = {node.var for part in parts for node in part.nodes if node.label}
    elements: list[Node | Edge] = [node for part in parts for node in part.nodes if node.var not in labelled]
    elements += [edge for part in parts for edge in part.edges if not edge.labels]
    named = {one.var: one for one in reversed(elements) if is_named(one.var) and not _PLACEHOLDER.fullmatch(one.var)}
    if not named:
        return
    used, tested = set(_used(rule)), {test.var for test in find(rule, HasLabel)}
    for var, element in reversed(named.items()):
        if var not in used or (isinstance(element, Node) and var[0].isupper() and var not in tested):
            yield Suspect(element, var in used)


def _used(rule: Rule) -> Iterator[str]:
    ends = Counter(end for edge in find(rule, Edge) for end in (edge.src, edge.dst))
    yield from (var for var, count in ends.items() if count > 1)
    yield from (var for part in find(rule, Syntax) if not isinstance(part, Node) for var in mentioned(part))
