"""Findings that are likely mistakes: patterns that explode, and windows or statements that miss their aim."""

from collections.abc import Collection, Iterable, Iterator
from itertools import combinations, product

from stream_engine.errors import did_you_mean
from stream_engine.language.literals import write_duration
from stream_engine.language.reasoning.colons import missing_colons
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.syntax import (
    DEFAULT_WINDOW,
    Attribute,
    Compare,
    Constant,
    Count,
    Deny,
    Edge,
    Exists,
    In,
    Link,
    ModelCall,
    Pattern,
    Place,
    PredictRule,
    Rule,
    RuleSet,
    Variable,
    conjuncts,
    heads_of,
    is_named,
    named_nodes,
    operands,
    patterns,
    terms,
)
from stream_engine.language.timing import horizon_ms


def hazards(rules: RuleSet) -> list[Finding]:
    findings = [*deduced_windows(rules), *_short_keeps(rules), *_unused(rules), *missing_colons(rules)]
    for rule in rules.rules:
        findings += _cross_products(rule, rule.pattern, _trigger_ends(rule))
        findings += _hubs(rule)
    return sorted(findings)


def deduced_windows(rules: RuleSet) -> Iterator[Finding]:
    """Deduced edges are timeless, so a trigger or a window with a start never matches one."""
    deduced = {head.label for rule in rules.deduce_rules for head in rule.heads if isinstance(head, Link)}
    for rule in rules.predict_rules if deduced else ():
        for edge in _edges(rule):
            if labels := listing(f":{label}" for label in edge.labels if label in deduced):
                if edge is rule.pattern.edges[0]:
                    text = f"Only given events trigger rule `{rule.name}`; deduced {labels} edges do not."
                    yield Finding(edge.place, "deduced-window", text)
                elif edge.window and edge.window.low_ms is not None:
                    text = f"Deduced {labels} edges are timeless, so this window of rule `{rule.name}` misses them."
                    yield Finding(edge.window.place, "deduced-window", f"{text} Start it at `*` to match them.")


def components(pattern: Pattern, joins: Iterable[Collection[str]] = ()) -> list[set[str]]:
    """The groups of variables that edges, or else `joins`, connect."""
    groups = [{node.var} for node in pattern.nodes]
    for joined in [*({edge.var, edge.src, edge.dst} for edge in pattern.edges), *map(set, joins)]:
        merged = joined.union(*(group for group in groups if group & joined))
        groups = [*(group for group in groups if not group & joined), merged]
    return [group for group in groups if group]


def _cross_products(rule: Rule, pattern: Pattern, fixed: Collection[str]) -> Iterator[Finding]:
    """`fixed` has the variables that are bound before `pattern` is matched."""
    anchors = {*fixed, *_named_by_id(pattern)}
    groups = components(pattern, [anchors, *_equalities(pattern)])
    free = [group for group in groups if not group & anchors]
    # One free part is a plain scan, unless it is made again for each trigger or each row around it.
    if len(free) > 1 or (free and fixed and (pattern is rule.pattern or _reads_any(pattern, fixed))):
        loose = next(node for node in reversed(pattern.nodes) if any(node.var in group for group in free))
        what = f"`{loose.var}`" if is_named(loose.var) else "this node"
        text = f"Rule `{rule.name}` has a cross product: nothing joins {what} to the rest, so every pair is tried."
        yield Finding(loose.place, "cross-product", f"{text} Connect it by an edge.")
    inside = {*fixed, *(var for group in groups for var in group)}
    for term in terms(pattern.where):
        if isinstance(term, Exists | Count):
            yield from _cross_products(rule, term.pattern, inside)


def _named_by_id(pattern: Pattern) -> Iterator[str]:
    nodes = {node.var for node in pattern.nodes}
    for condition in conjuncts(pattern.where):
        match condition:
            case (
                Compare("=", Attribute(var, "id"), Constant())
                | Compare("=", Constant(), Attribute(var, "id"))
                | In(Attribute(var, "id"))
            ) if var in nodes:
                yield var


def _equalities(pattern: Pattern) -> Iterator[tuple[str, str]]:
    """The equalities that the matcher joins by. It finds nodes by value, but not edges."""
    edges = {edge.var for edge in pattern.edges}
    for condition in conjuncts(pattern.where):
        match condition:
            case Compare("=", Variable(left) | Attribute(left), Variable(right) | Attribute(right)):
                if not {left, right} <= edges:
                    yield left, right


def _reads_any(pattern: Pattern, variables: Collection[str]) -> bool:
    return any(node.var in variables for node in pattern.nodes) or any(
        operand.var in variables for term in terms(pattern.where) for operand in operands(term)
    )


def _hubs(rule: Rule) -> Iterator[Finding]:
    """Two outputs that are joined only by sharing a neighbour give a result for each pair of its edges."""
    fixed = {*_trigger_ends(rule), *_named_by_id(rule.pattern)}
    open_edges = [edge for edge in rule.pattern.edges if not edge.window or edge.window.low_ms is None]
    for left, right in _output_pairs(rule):
        if left == right or {left, right} & fixed:
            continue
        for one, other in combinations(open_edges, 2):
            hub = _shared_end(one, other, {left, right})
            if hub and _separates(hub, left, right, rule.pattern):
                what = f"`{hub}`" if is_named(hub) else "neighbour"
                text = (
                    f"Rule `{rule.name}` joins hub by hub: it pairs all `{left}` and `{right}` that share one {what}, "
                    "so 1,000 edges there give a million matches. Narrow it by another edge"
                )
                yield Finding(other.place, "hub", f"{text}{' or a window' * isinstance(rule, PredictRule)}.")
                return


def _output_pairs(rule: Rule) -> Iterator[tuple[str, str]]:
    for head in heads_of(rule):
        if isinstance(head, Link):
            yield head.src, head.dst
        elif isinstance(head, Deny):
            yield from combinations(named_nodes(rule.pattern), 2)


def _shared_end(one: Edge, other: Edge, far_ends: set[str]) -> str | None:
    """The node that both edges point to or from, if their other ends are `far_ends`."""
    for first, second, side in product(_ways(one), _ways(other), (0, 1)):
        hub = first[side]
        if hub == second[side] and {first[1 - side], second[1 - side]} == far_ends and hub not in far_ends:
            return hub
    return None


def _ways(edge: Edge) -> list[tuple[str, str]]:
    return [(edge.src, edge.dst)] if edge.directed else [(edge.src, edge.dst), (edge.dst, edge.src)]


def _separates(hub: str, left: str, right: str, pattern: Pattern) -> bool:
    rest = Pattern(pattern.nodes, tuple(edge for edge in pattern.edges if hub not in (edge.src, edge.dst)))
    joins = [pair for pair in _equalities(pattern) if hub not in pair]
    return not any({left, right} <= group for group in components(rest, joins))


def _short_keeps(rules: RuleSet) -> Iterator[Finding]:
    spans_ms = {keep.label: keep.span_ms for keep in rules.keeps}
    for rule in rules.predict_rules if spans_ms else ():
        for edge in _edges(rule):
            low_ms = 0 if edge is rule.pattern.edges[0] else (edge.window or DEFAULT_WINDOW).low_ms
            if low_ms is None:
                continue
            needed_ms = horizon_ms(rule) - low_ms
            for label in edge.labels:
                if spans_ms.get(label, needed_ms) < needed_ms:
                    text = (
                        f"KEEP deletes `:{label}` events after {write_duration(spans_ms[label])}, which retracts open "
                        f"predictions of rule `{rule.name}`. Keep them for {write_duration(needed_ms)} to prevent that."
                    )
                    yield Finding(edge.place, "short-keep", text)


def _unused(rules: RuleSet) -> Iterator[Finding]:
    if not rules.rules:
        yield Finding(
            Place(), "unused", "The file has no rule, so nothing is deduced or predicted. Is it the right one?"
        )
    if rules.models:
        parts = (part for rule in rules.rules for part in patterns(rule.pattern))
        called = {term.model for part in parts for term in terms(part.where) if isinstance(term, ModelCall)}
        for model in rules.models:
            if model.name not in called:
                yield Finding(model.place, "unused", f"No rule calls the model `{model.name}`. Remove it.")
    if rules.keeps and all(edge.labels for rule in rules.rules for edge in _edges(rule)):
        labels = {label for rule in rules.rules for edge in _edges(rule) for label in edge.labels}
        labels |= {label for model in rules.models for label in model.reads}
        labels |= {head.label for rule in rules.rules for head in heads_of(rule) if isinstance(head, Link)}
        for keep in rules.keeps:
            if keep.label not in labels:
                text = f"No rule uses the label `{keep.label}` of this KEEP.{did_you_mean(keep.label, labels)}"
                yield Finding(keep.place, "unused", text)


def _edges(rule: Rule) -> Iterator[Edge]:
    return (edge for part in patterns(rule.pattern) for edge in part.edges)


def _trigger_ends(rule: Rule) -> tuple[str, ...]:
    return (rule.pattern.edges[0].src, rule.pattern.edges[0].dst) if isinstance(rule, PredictRule) else ()
