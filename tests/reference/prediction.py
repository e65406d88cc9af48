"""What the PREDICT rules say about a world."""

from stream_engine.language import syntax
from tests.reference.graph import typed
from tests.reference.matcher import Matcher, shown


def _edges(pattern, open_ended=False):
    """Every edge at any depth, and whether one more event there could undo a match."""
    yield from ((edge, open_ended) for edge in pattern.edges)
    for term in syntax.terms(pattern.where):
        if isinstance(term, syntax.Exists):
            yield from _edges(term.pattern, open_ended or term.negated)
        elif isinstance(term, syntax.Count):
            yield from _edges(term.pattern, open_ended or term.op not in (">", ">="))


def horizon_ms(rule):
    bounds = [edge.window.high_ms for edge, _ in _edges(rule.pattern) if edge.window]
    return max(bound for bound in [rule.high_ms, *bounds] if bound is not None)


def wait_ms(rule):
    """How far past t* the watermark must be first; 0 if the rule does not wait."""
    bounds = [edge.window.high_ms for edge, open_ended in _edges(rule.pattern) if open_ended and edge.window]
    return max([0, *(horizon_ms(rule) if bound is None else bound for bound in bounds)])


def uses(rule, label, models):
    """Whether an edge, the head or a model of the rule names the label."""
    terms = [term for pattern in syntax.patterns(rule.pattern) for term in syntax.terms(pattern.where)]
    called = {term.model for term in terms if isinstance(term, syntax.ModelCall)}
    return (
        any(not edge.labels or label in edge.labels for edge, _ in _edges(rule.pattern))
        or any(model.name in called and label in model.reads for model in models)
        or (isinstance(rule.head, syntax.Link) and rule.head.label == label)
    )


def predicted(rule, world, is_due):
    """The matches for each fact and t*, over the triggers whose time `is_due`."""
    found, horizon = {}, horizon_ms(rule)
    for trigger in world.given.edges:
        if trigger.t_ms is not None and is_due(trigger.t_ms):
            matcher = Matcher(world, trigger.t_ms, horizon)
            for binding in matcher.matches(rule.pattern, {rule.pattern.edges[0].var: trigger}):
                found.setdefault((fact_of(rule.head, binding), trigger.t_ms), set()).add(shown(binding))
    return found


def fact_of(head, binding):
    if isinstance(head, syntax.Link):
        return "link", binding[head.src], head.label, binding[head.dst]
    return "attr", binding[head.target.var], head.target.name, typed(head.source.value)


def is_of_attribute(rule, fact):
    """Whether a rule predicts that value of that attribute. Its name may have been another rule's."""
    return not isinstance(rule.head, syntax.Link) and fact == fact_of(rule.head, {rule.head.target.var: fact[1]})


def came_true(rule, fact, at_ms, given):
    if fact[0] == "attr":
        return given.values.get(fact[1:3]) == fact[3]
    return any(
        edge.link == fact[1:] and edge.t_ms is not None and rule.low_ms <= edge.t_ms - at_ms <= rule.high_ms
        for edge in given.edges
    )
