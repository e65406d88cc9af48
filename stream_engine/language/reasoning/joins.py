"""How the parts of a pattern hang together, and the warnings about patterns that explode."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import combinations, product
from typing import TypeAlias

from stream_engine.language import syntax, traversal
from stream_engine.language.reasoning.findings import Finding
from stream_engine.language.syntax import (
    AlertRule,
    Attribute,
    Compare,
    Condition,
    Constant,
    DeduceRule,
    Edge,
    Expression,
    In,
    Pattern,
    Rule,
    Syntax,
    Variable,
    is_named,
)
from stream_engine.language.traversal import conjuncts, find

Lets: TypeAlias = Mapping[str, Expression]


def lets_of(rule: Rule) -> Lets:
    return {let.name: let.value for let in rule.pattern.lets}


def own_variables(pattern: Pattern) -> set[str]:
    return {*(node.var for node in pattern.nodes), *(edge.var for edge in pattern.edges)}


def mentioned(part: Syntax) -> tuple[str, ...]:
    """The variables of nodes, edges and paths that one tree names, without those of the trees inside it."""
    match part:
        case Attribute() | Variable() | syntax.Node() | syntax.HasLabel() | syntax.Folded() | syntax.Count():
            return (part.var,)
        case syntax.ModelCall() | syntax.SameEntity() | syntax.Merge():
            return part.left, part.right
        case syntax.Link():
            return part.src, part.dst
        case syntax.Aggregate() | syntax.Combined():
            return part.per
    return part.once_per if isinstance(part, AlertRule) else ()


def read_by(part: object, lets: Lets) -> set[str]:
    """The variables that some trees name at any depth, themselves or through a `LET`."""
    return {var for one in _parts(part, lets) for var in mentioned(one)}


def nested(part: Syntax, around: set[str]) -> Iterator[tuple[Syntax, Pattern, set[str]]]:
    """Each pattern in a tree, with the rule or the term that has it, and the variables that are bound around it."""
    pattern = getattr(part, "pattern", None)
    if pattern:
        yield part, pattern, around
    inside = around | own_variables(pattern) if pattern else around
    for child in traversal.children(part):
        yield from nested(child, inside)


def components(pattern: Pattern, joins: Iterable[Collection[str]] = ()) -> list[set[str]]:
    """The groups of variables that edges, or else `joins`, connect."""
    groups = [{var} for var in dict.fromkeys(node.var for node in pattern.nodes)]
    for joined in [*({edge.var, edge.src, edge.dst} for edge in pattern.edges), *map(set, joins)]:
        groups = _merged(groups, joined)
    return [group for group in groups if group]


def named_by_id(pattern: Pattern) -> Iterator[str]:
    nodes = {node.var for node in pattern.nodes}
    for condition in conjuncts(pattern.where):
        match condition:
            case (
                Compare("=", Attribute(var, "id"), Constant())
                | Compare("=", Constant(), Attribute(var, "id"))
                | In(Attribute(var, "id"), negated=False)
            ) if var in nodes:
                yield var


def cross_products(rule: Rule) -> Iterator[Finding]:
    lets = lets_of(rule)
    for owner, pattern, around in nested(rule, set()):
        fixed = {*_trigger_ends(rule)} if owner is rule else around
        anchors = {*fixed, *named_by_id(pattern)}
        groups = components(pattern, [anchors])
        if len(groups) > 1:
            groups = _joined(groups, pattern.where, lets, around | own_variables(pattern))
        free = [group for group in groups if not group & anchors]
        # One free part is a plain scan, unless it is made again for each trigger or each row around it.
        if len(free) > 1 or (free and fixed and (owner is rule or not fixed.isdisjoint(read_by(owner, lets)))):
            loose = next(node for node in reversed(pattern.nodes) if any(node.var in group for group in free))
            what = f"`{loose.var}`" if is_named(loose.var) else "this node"
            text = f"Rule `{rule.name}` has a cross product: nothing joins {what} to the rest, so every pair is tried."
            yield Finding(loose.place, "cross-product", f"{text} Connect it by an edge or an equality.")


def hubs(rule: Rule) -> Iterator[Finding]:
    """Two outputs that are joined only by sharing a neighbour give a result for each pair of its edges."""
    fixed = {*_trigger_ends(rule), *named_by_id(rule.pattern)}
    open_edges = [edge for edge in rule.pattern.edges if not edge.window or edge.window.low_ms is None]
    for left, right in _output_pairs(rule):
        if left == right or {left, right} & fixed:
            continue
        for one, other in combinations(open_edges, 2):
            hub = _shared_end(one, other, {left, right})
            if hub and _separates(hub, left, right, rule):
                what = f"`{hub}`" if is_named(hub) else "neighbour"
                text = (
                    f"Rule `{rule.name}` joins hub by hub: it pairs all `{left}` and `{right}` that share one {what}, "
                    "so 1,000 edges there give a million matches. Narrow it by another edge"
                )
                yield Finding(other.place, "hub", f"{text}{' or a window' * (not isinstance(rule, DeduceRule))}.")
                return


def _parts(part: object, lets: Lets) -> Iterator[Syntax]:
    pending, seen = [part], set[str]()
    for tree in pending:
        for one in find(tree, Syntax):
            yield one
            if isinstance(one, syntax.Named) and one.name not in seen:
                seen.add(one.name)
                pending.append(lets[one.name])


def _merged(groups: list[set[str]], joined: set[str]) -> list[set[str]]:
    merged = joined.union(*(group for group in groups if group & joined))
    return [*(group for group in groups if not group & joined), merged]


def _joined(groups: list[set[str]], where: Condition | None, lets: Lets, seen: set[str]) -> list[set[str]]:
    """The groups that are left once the condition has joined them. Only the variables in `seen` count."""
    while True:
        count = len(groups)
        for condition in conjuncts(where):
            for joined in [*_joins(groups, condition, lets, seen)]:
                groups = _merged(groups, joined) if joined <= seen else groups
        if len(groups) in (1, count):
            return groups


def _joins(groups: list[set[str]], condition: Condition, lets: Lets, seen: set[str]) -> Iterator[set[str]]:
    """An equality leads from what one side reads, if that is joined, to the one node or edge that the other does."""
    match condition:
        case syntax.SameEntity(left, right, negated=False):
            yield {left, right}
        case Compare("=", first, second):
            for known, sought in ((first, second), (second, first)):
                start, end = read_by(known, lets) & seen, read_by(sought, lets)
                is_indexed = not any(isinstance(one, Pattern | syntax.Folded) for one in _parts(sought, lets))
                if start and len(end) == 1 and is_indexed and any(start <= group for group in groups):
                    yield start | end
        case syntax.Or(terms):
            sides = [_joined(groups, term, lets, seen) for term in terms]
            for one, other in combinations(groups, 2):
                if all(any(one | other <= group for group in side) for side in sides):
                    yield one | other


def _output_pairs(rule: Rule) -> Iterator[tuple[str, str]]:
    if isinstance(rule, AlertRule):
        yield from combinations((value.var for _, value in rule.values if isinstance(value, Variable)), 2)
    for head in traversal.heads_of(rule):
        if isinstance(head, syntax.Link):
            yield head.src, head.dst
        elif isinstance(head, syntax.Deny):
            yield from combinations(traversal.named_nodes(rule.pattern), 2)


def _shared_end(one: Edge, other: Edge, far_ends: set[str]) -> str | None:
    """The node that both edges point to or from, if their other ends are `far_ends`."""
    for first, second, side in product(_ways(one), _ways(other), (0, 1)):
        hub = first[side]
        if hub == second[side] and {first[1 - side], second[1 - side]} == far_ends and hub not in far_ends:
            return hub
    return None


def _ways(edge: Edge) -> list[tuple[str, str]]:
    return [(edge.src, edge.dst)] if edge.directed else [(edge.src, edge.dst), (edge.dst, edge.src)]


def _separates(hub: str, left: str, right: str, rule: Rule) -> bool:
    pattern = rule.pattern
    rest = Pattern(pattern.nodes, tuple(edge for edge in pattern.edges if hub not in (edge.src, edge.dst)))
    spokes = [{edge.var, edge.src, edge.dst} - {hub} for edge in pattern.edges]
    groups = _joined(components(rest, spokes), pattern.where, lets_of(rule), own_variables(pattern) - {hub})
    return not any({left, right} <= group for group in groups)


def _trigger_ends(rule: Rule) -> tuple[str, ...]:
    return () if isinstance(rule, DeduceRule) else (rule.pattern.edges[0].src, rule.pattern.edges[0].dst)
