"""Which questions a DEDUCE rule can bear on, so that a chase leaves out the rules whose heads lead nowhere."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

from stream_engine.language.atoms import ANY_LABEL, reads
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.reasoning.scopes import concluded
from stream_engine.language.syntax import Attribute, Constant, DeduceRule, Deny, Rule
from stream_engine.language.traversal import find

FEEDS_RULES = "feeds rules"
"""The effect of a head that some rule reads. Every question is after it."""
MAY_VIOLATE = "may violate"
"""The effect of `FALSE`, and of a value for an attribute that rules also give another."""


class Effects:
    """Sorts the heads of one set of rules by what can come of them."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        no_model_reads = defaultdict[str, frozenset[str]](frozenset)  # The reasoner never follows a score to edges.
        bodies = (head.body for rule in rules for head in lowered(rule).heads)
        self._read = {one for body in bodies for read in reads(body) for one in relations(read, no_model_reads)}
        drawn = (one for rule in rules if isinstance(rule, DeduceRule) for one in concluded(rule))
        values = {(one.relation, one.source) for one in drawn if isinstance(one.source, Constant)}
        self._value_counts = Counter(relation for relation, _ in values)

    def of(self, rule: DeduceRule) -> set[Hashable]:
        written = [one.relation for one in concluded(rule) if one.relation]
        if any(each in self._read or (each.kind == "label" and ANY_LABEL in self._read) for each in written):
            return {FEEDS_RULES}
        effects = {*written, *sought_by(rule)}
        if is_denial(rule) or any(self._value_counts[relation] > 1 for relation in written):
            effects.add(MAY_VIOLATE)
        return effects


def sought_by(rule: DeduceRule) -> Iterator[Hashable]:
    """The effects of the rules that could deduce a head of this one."""
    for relation, _, source in concluded(rule):
        if relation and (source is None or isinstance(source, Attribute)):
            yield relation
        elif relation:
            yield relation, tuple(find(source, Constant))


def is_denial(rule: Rule) -> bool:
    return isinstance(rule, DeduceRule) and Deny() in rule.heads
