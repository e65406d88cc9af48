"""The least fixpoint of the DEDUCE rules, stratum by stratum, from nothing."""

from stream_engine.language import syntax
from tests.reference.graph import World, typed
from tests.reference.matcher import Matcher, plain

EVERY_LABEL = ("label", None)


class NotStratified(Exception):
    """A label or an attribute depends on its own absence or count."""


def deduce(rules, given, models):
    world = World(given, models)
    for stratum in strata(rules):
        while _round(stratum, world):
            pass
    return world


def _round(stratum, world):
    """Fire every rule of a stratum once, and say whether that added anything."""
    matcher = Matcher(world)
    effects = {
        effect
        for rule, head in stratum
        for binding in matcher.matches(rule.pattern, {})
        for effect in effects_of(head, binding, matcher)
    }
    before = _size(world)
    for kind, *what in effects:
        if kind == "link":
            world.add_link(tuple(what))
        else:
            node, attr, value = what
            world.asserted.setdefault((node, attr), set()).update([] if value is None else [value])
    return _size(world) > before


def _size(world):
    return len(world.links) + sum(1 + len(values) for values in world.asserted.values())


def effects_of(head, binding, matcher):
    """What a head asserts: `("link", src, label, dst)` or `("attr", node, attr, value)`, with `None` for "exists"."""
    match head:
        case syntax.Link(src, label, dst):
            yield "link", binding[src], label, binding[dst]
        case syntax.Require(target):
            yield "attr", binding[target.var], target.name, None
        case syntax.Assign(target, source):
            directions = [(target, source)]
            if isinstance(source, syntax.Attribute) and source.name != "id" and isinstance(binding[source.var], str):
                directions.append((source, target))
                yield from (("attr", binding[side.var], side.name, None) for side in (target, source))
            for to, origin in directions:
                for value in matcher.values(origin, binding):
                    yield "attr", binding[to.var], to.name, typed(plain(value))


def strata(rules):
    """Lists of a rule and one of its heads, lowest first."""
    model_reads = {model.name: model.reads for model in rules.models}
    parts = [(rule, head) for rule in rules.deduce_rules for head in rule.heads if writes(rule, head)]
    level = {name: 0 for rule, head in parts for name in writes(rule, head)}
    labels = [name for name in level if name[0] == "label"]
    needs = [
        (written, name, strict)
        for rule, head in parts
        for written in writes(rule, head)
        for read, strict in [
            *_reads(rule.pattern, set(), False, model_reads),
            *((other, False) for other in writes(rule, head)),
        ]
        for name in (labels if read == EVERY_LABEL else [read])
        if name in level
    ]
    while unmet := [written for written, read, strict in needs if level[written] < level[read] + strict]:
        level[unmet[0]] += 1
        if level[unmet[0]] > len(level):
            raise NotStratified(unmet[0])
    return [[part for part in parts if level[writes(*part)[0]] == depth] for depth in sorted(set(level.values()))]


def writes(rule, head):
    edge_vars = {edge.var for edge in rule.pattern.edges}
    match head:
        case syntax.Link():
            return [("label", head.label)]
        case syntax.Assign(target, syntax.Attribute(var, name)) if name != "id" and var not in edge_vars:
            return [("attr", target.name), ("attr", name)]
        case syntax.Assign(target) | syntax.Require(target):
            return [("attr", target.name)]
    return []


def _reads(pattern, edge_vars, strict, model_reads):
    """Each name that a pattern reads, and whether it must be complete first."""
    edge_vars = edge_vars | {edge.var for edge in pattern.edges}
    for edge in pattern.edges:
        yield from ((("label", label), strict) for label in edge.labels or [None])
    for term in syntax.terms(pattern.where):
        match term:
            case syntax.Exists(inner, negated):
                yield from _reads(inner, edge_vars, strict or negated, model_reads)
            case syntax.Count(_, inner):
                yield from _reads(inner, edge_vars, True, model_reads)
            case syntax.ModelCall(name):
                yield from ((("label", label), True) for label in model_reads[name])
            case _:
                absent = isinstance(term, syntax.IsNull) and not term.negated
                for operand in syntax.operands(term):
                    if isinstance(operand, syntax.Attribute) and operand.var not in edge_vars:
                        yield ("attr", operand.name), strict or absent
