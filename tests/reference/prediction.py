"""When triggered rules match, and what the PREDICT rules say about a world."""

from collections import defaultdict
from functools import lru_cache

from stream_engine.language import syntax, traversal
from tests.reference.matcher import Matcher, shown
from tests.reference.values import compare, typed


def _edges(part, open_ended=False):
    """Every edge at any depth, and whether one more event there could undo a match."""
    match part:
        case syntax.Edge():
            yield part, open_ended
        case (
            syntax.Exists(negated=True) | syntax.Count(op="=" | "<>" | "<" | "<=") | syntax.Aggregate() | syntax.Case()
        ):
            open_ended = True
    for child in traversal.children(part):
        yield from _edges(child, open_ended)


@lru_cache(maxsize=64)
def horizon_ms(rule):
    bounds = [edge.window.high_ms for edge, _ in _edges(rule) if edge.window]
    return max(bound for bound in [getattr(rule, "high_ms", 0), *bounds] if bound is not None)


def life_ms(rule):
    """How far past t* the watermark may be before a trigger is sealed."""
    return horizon_ms(rule) + getattr(rule, "grace_ms", 0)


def wait_ms(rule):
    """How far past t* the watermark must be first; 0 if the rule does not wait."""
    bounds = [edge.window.high_ms for edge, open_ended in _edges(rule) if open_ended and edge.window]
    return max([0, *(horizon_ms(rule) if bound is None else bound for bound in bounds)])


def uses(rule, label, models):
    """Whether an edge, the head or a model of the rule names the label."""
    called = {term.model for term in traversal.find(rule, syntax.ModelCall | syntax.Link)}
    return (
        any(not edge.labels or label in edge.labels for edge, _ in _edges(rule))
        or any(model.name in called and label in model.reads for model in models)
        or any(link.label == label and not link.model for link in traversal.find(rule, syntax.Link))
    )


def triggered(rule, world, is_due):
    """Each match of a trigger that `is_due`, with the trigger and the matcher that found it."""
    first, horizon = rule.pattern.edges[0], horizon_ms(rule)
    for trigger in world.given.edges:
        if trigger.t_ms is not None and trigger.label in (first.labels or [trigger.label]) and is_due(trigger):
            matcher = Matcher(world, trigger.t_ms, horizon)
            yield from ((trigger, binding, matcher) for binding in matcher.matches(rule.pattern, {first.var: trigger}))


def predicted(rule, world, is_due):
    """The matches for each fact and t*, over the triggers whose time `is_due`."""
    found = {}
    for trigger, binding, _ in triggered(rule, world, lambda trigger: is_due(trigger.t_ms)):
        found.setdefault((fact_of(rule.head, binding), trigger.t_ms), set()).add(shown(binding))
    return found


def fact_of(head, binding):
    match head:
        case syntax.Link(src, label, dst, model=None):
            return "link", binding[src], label, binding[dst]
        case syntax.Link(src, label, dst, model=model):
            return "model", binding[src], label, binding[dst], model
        case syntax.Compare(op, left, syntax.Attribute(var, name)):
            return "relate", binding[left.var], left.name, op, binding[var], name
        case syntax.Compare(op, left, right):
            return "compare", binding[left.var], left.name, op, typed(right.value)
    value = typed(head.source.value) if isinstance(head, syntax.Assign) else None
    return "attr", binding[head.target.var], head.target.name, value


def is_of_attribute(rule, fact):
    """Whether a rule predicts that of an attribute, whatever the nodes. Its name may have been another rule's."""
    nameless = (fact[0], None, *fact[2:4], None, fact[5]) if fact[0] == "relate" else (fact[0], None, *fact[2:])
    return not isinstance(rule.head, syntax.Link) and nameless == fact_of(rule.head, defaultdict(lambda: None))


def is_fulfilled(rule, fact, at_ms, world):
    if fact[0] != "model":
        return came_true(rule, fact, at_ms, world.given)
    _, src, label, dst, name = fact
    score = world.models[name].score(world, src, dst, label, at_ms + rule.high_ms)
    return score is not None and score >= world.models[name].threshold


def came_true(rule, fact, at_ms, given):
    match fact:
        case "attr", node, attr, value:
            return (node, attr) in given.values and value in (None, given.values[node, attr])
        case "compare", node, attr, op, value:
            return (node, attr) in given.values and compare(op, given.values[node, attr].value, value.value)
        case "relate", node, attr, op, *other:
            sides = [given.values.get(slot) for slot in ((node, attr), tuple(other))]
            return all(sides) and compare(op, sides[0].value, sides[1].value)
    return any(
        edge.link == fact[1:] and edge.t_ms is not None and rule.low_ms <= edge.t_ms - at_ms <= rule.high_ms
        for edge in given.edges
    )
