"""Warnings about sums and counts that may take one thing twice."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from stream_engine.language.literals import write_name
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.reasoning.joins import lets_of, named_by_id, nested, own_variables, read_by
from stream_engine.language.reasoning.labels import given_and_deduced, needs_events
from stream_engine.language.syntax import (
    Aggregate,
    Assign,
    Combined,
    Compare,
    Count,
    Edge,
    Link,
    Node,
    Pattern,
    Rule,
    RuleSet,
    Variable,
    is_named,
)
from stream_engine.language.traversal import conjuncts, heads_of, values_of


class _Total(NamedTuple):
    """An aggregate over the matches of `pattern`, for one binding of the variables in `fixed`."""

    aggregate: Aggregate | Combined
    pattern: Pattern
    fixed: set[str]


def doubled_terms(rules: RuleSet) -> Iterator[Finding]:
    totals = [(rule, total) for rule in rules.rules for total in _totals(rule)]
    mixed = given_and_deduced(rules) if totals else set()
    for rule, total in totals:
        if total.aggregate.function not in ("MIN", "MAX"):
            yield from _repeated_by_join(rule, total)
            yield from _of_mixed_labels(rule, total, mixed)


def _totals(rule: Rule) -> Iterator[_Total]:
    for owner, pattern, around in nested(rule, set()):
        if isinstance(owner, Aggregate):
            yield _Total(owner, pattern, around)
        elif isinstance(owner, Count):
            yield _Total(Aggregate("COUNT", Variable(owner.var), pattern, True, place=owner.place), pattern, around)
    for head in heads_of(rule):
        if isinstance(head, Link | Assign):
            values = [value for _, value in values_of(head)]
            keys = read_by(tuple(value for value in values if not isinstance(value, Combined)), lets_of(rule))
            group = keys | ({head.src, head.dst} if isinstance(head, Link) else {head.target.var})
            yield from (_Total(value, rule.pattern, group) for value in values if isinstance(value, Combined))


def _repeated_by_join(rule: Rule, total: _Total) -> Iterator[Finding]:
    aggregate, pattern, fixed = total
    if aggregate.term is None or aggregate.distinct or aggregate.per:
        return
    own = own_variables(pattern) - (fixed if isinstance(aggregate, Aggregate) else set())
    read = read_by(aggregate.term, lets_of(rule)) & own
    if read and (loose := _loose_part(pattern, read, fixed)):
        what = f"`{loose.var}`" if is_named(loose.var) else "an unnamed node" if isinstance(loose, Node) else "an edge"
        text = (
            f"In rule `{rule.name}`, this {aggregate.function} takes the term of {listing(sorted(read))} again for "
            f"each match of {what}{' beside it' * (what == 'an edge')}. To take it once, add "
            f"`PER {', '.join(map(write_name, sorted(read)))}` after the term."
        )
        yield Finding(aggregate.place, "repeated-terms", text)


def _loose_part(pattern: Pattern, read: set[str], fixed: set[str]) -> Node | Edge | None:
    """A part that can vary while what a term reads stays the same.

    A term of nodes alone, as the price of what is bought, is meant once for each edge between the nodes in hand.
    """
    known = {*read, *fixed, *named_by_id(pattern)}
    known.update(end for edge in pattern.edges if edge.var in known for end in (edge.src, edge.dst))
    for condition in conjuncts(pattern.where):
        match condition:
            case Compare("=", Variable(left), Variable(right)) if known & {left, right}:
                known |= {left, right}
    parts: list[Node | Edge] = [*pattern.nodes]
    if any(edge.var in read for edge in pattern.edges):
        parts += (edge for edge in pattern.edges if not edge.is_pairwise)
    return next((part for part in parts if part.var not in known), None)


def _of_mixed_labels(rule: Rule, total: _Total, mixed: Collection[str]) -> Iterator[Finding]:
    aggregate = total.aggregate
    counted = (aggregate.term.var,) if isinstance(aggregate.term, Variable) else aggregate.per
    for edge in total.pattern.edges if mixed else ():
        tells_terms_apart = edge.var in counted if counted or aggregate.distinct else not edge.is_pairwise
        labels = [label for label in edge.labels if label in mixed] if edge.labels else [min(mixed)]
        if labels and tells_terms_apart and not needs_events(edge, rule):
            text = (
                f"In rule `{rule.name}`, this {aggregate.function} reads the occurrences of "
                f"{listing(f':{label}' for label in labels)}, which are both given and deduced. A deduced edge stands "
                "beside the given ones of its link, and counts too. Deduce under another label, or count nodes."
            )
            yield Finding(aggregate.place, "given-and-deduced", text)
            return
