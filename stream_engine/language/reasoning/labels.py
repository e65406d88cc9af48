"""Which edge labels a file deduces, and which it shows to be given."""

from collections import defaultdict
from collections.abc import Iterator

from stream_engine.language.atoms import SAME_AS
from stream_engine.language.reasoning.joins import nested
from stream_engine.language.syntax import Attribute, DeduceRule, Edge, Link, Merge, ModelCall, Rule, RuleSet
from stream_engine.language.traversal import find


def deduced_labels(rules: RuleSet) -> dict[str, set[str]]:
    """Each with the attributes that heads give its edges."""
    found = defaultdict[str, set[str]](set)
    for head in (head for rule in rules.deduce_rules for head in rule.heads):
        if isinstance(head, Link):
            found[head.label].update(name for name, _ in head.attrs)
        elif isinstance(head, Merge):
            found.setdefault(SAME_AS.name, set())
    return dict(found)


def given_and_deduced(rules: RuleSet) -> set[str]:
    """Without `INPUT`, a label counts as given if some part of the file would make no sense otherwise."""
    deduced = deduced_labels(rules)
    if rules.inputs is not None or not deduced:
        return deduced.keys() & (rules.inputs or ())
    given = {keep.label for keep in rules.keeps}
    given.update(label for rule in rules.rules for label in _read_as_given(rule, deduced))
    seeded = {label for rule in rules.deduce_rules for label in _seeded(rule)}
    return {label for label in deduced if label in given or label not in seeded}


def called_models(part: object) -> set[str | None]:
    """Those of the conditions and the heads of a rule, or of a tuple of rules. They read labels too."""
    return {*(call.model for call in find(part, ModelCall)), *(head.model for head in find(part, Link))}


def needs_events(edge: Edge, rule: Rule) -> bool:
    """Whether an edge of a rule matches no timeless edge, and so no deduced one."""
    has_start = edge.window is not None and edge.window.low_ms is not None
    return is_trigger(edge, rule) or has_start or (edge.repeat is not None and edge.repeat.in_order)


def is_trigger(edge: Edge, rule: Rule) -> bool:
    return not isinstance(rule, DeduceRule) and edge is rule.pattern.edges[0]


def _read_as_given(rule: Rule, deduced: dict[str, set[str]]) -> Iterator[str]:
    if not isinstance(rule, DeduceRule):
        yield from (head.label for head in find(rule, Link) if not head.model)
    for owner, pattern, _ in nested(rule, set()):
        for edge in pattern.edges:
            if len(edge.labels) == 1 and (label := edge.labels[0]) in deduced:
                read = {one.name for one in find(owner, Attribute) if one.var == edge.var}
                if needs_events(edge, rule) or not read <= deduced[label]:
                    yield label


def _seeded(rule: DeduceRule) -> set[str]:
    """The labels that a rule can deduce where they have no edge yet."""
    sure = (edge for edge in rule.pattern.edges if not edge.repeat or edge.repeat.least)
    made = {
        head.label if isinstance(head, Link) else SAME_AS.name for head in rule.heads if isinstance(head, Link | Merge)
    }
    return made - {edge.labels[0] for edge in sure if len(edge.labels) == 1}
