"""How far rules look and wait in time, and so how long events are needed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from stream_engine.arrays import FOREVER
from stream_engine.language.atoms import MERGED, EdgeAtom, NodeAtom, PathAtom, Read
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.syntax import AlertRule, DeduceRule, Link, PredictRule, Rule, RuleSet, TriggeredRule


def horizon_ms(rule: TriggeredRule) -> int:
    """The largest finite upper bound among the rule's windows."""
    return lowered(rule).horizon_ms or 0


def seal_ms(rule: TriggeredRule) -> int:
    """How far past t* the watermark must be for a trigger to be sealed."""
    return horizon_ms(rule) + (rule.grace_ms if isinstance(rule, AlertRule) else 0)


def wait_ms(rule: TriggeredRule) -> int | None:
    """How far past t* the watermark must be before the rule may fire, or `None` if it need not wait."""
    bounds = [
        read.window[1] for read in lowered(rule).reads if read.window and any(count.sign < 1 for count in read.counts)
    ]
    return max((bound for bound in bounds if bound > 0), default=None)


def labels_in_predictions(rules: RuleSet) -> set[str | None]:
    """The labels that triggered rules use, whose late events deserve a notice. `None` stands for every label."""
    model_reads = rules.model_reads
    return {label for rule in rules.triggered_rules for label, _ in _reaches(rule, model_reads)}


@dataclass
class Retention:
    """What rules need of old events. As a label, `None` stands for every label."""

    spans_ms: dict[str | None, int] = field(default_factory=dict)
    """How far behind the watermark a rule can still reach events of a label."""
    forever: dict[str | None, str] = field(default_factory=dict)
    """The labels whose events are never forgotten, each with a rule that needs them."""
    lone_nodes: dict[str | None, str] = field(default_factory=dict)
    """The node labels that a rule matches with no edge. Events that alone keep such a node in the graph stay."""
    node_labels: set[str] = field(default_factory=set)
    """The node labels that rules name. A node with one of them outlives its forgotten events."""

    def span_ms(self, label: str) -> int:
        """How far behind the watermark the events of a label are needed."""
        if label in self.forever or None in self.forever:
            return FOREVER
        return max(self.spans_ms.get(label, 0), self.spans_ms.get(None, 0))


def retention(rules: RuleSet) -> Retention:
    needs, model_reads = Retention(), rules.model_reads
    for rule in rules.rules:
        for label, span_ms in _reaches(rule, model_reads):
            if span_ms is None:
                needs.forever.setdefault(label, rule.name)
            else:
                needs.spans_ms[label] = max(span_ms, needs.spans_ms.get(label, 0))
        for head in lowered(rule).heads:
            for read in head.reads:
                if isinstance(read.atom, NodeAtom):
                    label = read.atom.label and str(head.constants[read.atom.label])
                    needs.node_labels.update([label] if label else [])
                    if _is_lone(read.atom.node, read):
                        needs.lone_nodes.setdefault(label, rule.name)
    return needs


def _reaches(rule: Rule, model_reads: dict[str, frozenset[str]]) -> Iterator[tuple[str | None, int | None]]:
    """Each label that the rule needs, and how far behind the watermark; `None` is without end."""
    form, unsealed_ms = lowered(rule), None if isinstance(rule, DeduceRule) else seal_ms(rule)
    for read in form.reads:
        low_ms = read.window[0] if read.window else None
        span_ms = None if unsealed_ms is None or low_ms is None else unsealed_ms - min(low_ms, 0)
        labels = (one.name for one in relations(read, model_reads) if one.kind == "label" and one != MERGED)
        yield from ((label or None, span_ms) for label in labels)
    is_scored = isinstance(rule, PredictRule) and isinstance(rule.head, Link) and rule.head.model
    for head in () if is_scored else form.heads:  # An event of a deduced label suppresses its association for good.
        if (relation := head.conclusion.relation) and relation.kind == "label" and relation != MERGED:
            yield relation.name, unsealed_ms


def _is_lone(node: str, read: Read) -> bool:
    """Whether a node is matched with no edge, and is not one of the pattern around."""
    is_shared = bool(read.counts) and node in read.counts[-1].outer
    joins = (
        a for body in read.bodies for a in body if isinstance(a, EdgeAtom) or (isinstance(a, PathAtom) and a.least)
    )
    return not is_shared and not any(node in (join.src, join.dst) for join in joins)
