"""From when a rule's results cannot be false for want of forgotten events."""

from math import inf

from stream_engine.language import syntax
from tests.reference.deduction import EVERY_LABEL, writes

SIGNS = {">": 1, ">=": 1, "<": -1, "<=": -1}


def covered_from(rule, rules, forgotten):
    """The first t* that a rule may fire for, and the first watermark at which it may. `forgotten` has occurrences."""
    keeps = {keep.label: keep.span_ms for keep in rules.keeps}
    bounds = [(-inf, -inf)]

    def events(label, low_ms):
        for event in forgotten:
            if label in (None, event.label):
                lapsed = event.t_ms + keeps.get(event.label, inf) + 1
                passed = inf if low_ms is None else event.t_ms - low_ms + 1
                yield (passed, -inf) if passed <= lapsed and passed < inf else (lapsed, lapsed)

    def need(name, low_ms, seen):
        if name[0] == "label":
            bounds.extend(events(name[1], low_ms))
        if low_ms is None and name not in seen:
            seen.add(name)
            for maker in rules.deduce_rules:
                for written in (writes(maker, head) for head in maker.heads):
                    if name in written or (name == EVERY_LABEL and written and written[0][0] == "label"):
                        shared = written if len(written) > 1 else []
                        for other in [*(read for read, _, _ in _reads(maker.pattern, rules)), *shared]:
                            need(other, None, seen)

    for name, low_ms, sign in _reads(rule.pattern, rules):
        if sign < 1:
            need(name, low_ms, set())
    if isinstance(rule, syntax.PredictRule) and isinstance(rule.head, syntax.Link):
        bounds.extend(events(rule.head.label, rule.low_ms))
    return max(first for first, _ in bounds), max(wake for _, wake in bounds)


def _reads(pattern, rules, sign=1, edge_vars=frozenset()):
    """Each name that is read, the start of its window, and 1 if more of it can only give matches."""
    edge_vars = edge_vars | {edge.var for edge in pattern.edges}
    for edge in pattern.edges:
        yield from ((("label", label), edge.window and edge.window.low_ms, sign) for label in edge.labels or [None])
    for term in syntax.terms(pattern.where):
        match term:
            case syntax.Exists(inner, negated):
                yield from _reads(inner, rules, -sign if negated else sign, edge_vars)
            case syntax.Count(_, inner, op):
                yield from _reads(inner, rules, sign * SIGNS.get(op, 0), edge_vars)
            case syntax.ModelCall(name):
                yield from ((("label", label), None, 0) for label in rules.model_reads[name])
            case _:
                absent = isinstance(term, syntax.IsNull) and not term.negated
                for operand in syntax.operands(term):
                    if isinstance(operand, syntax.Attribute) and operand.var not in edge_vars:
                        yield ("attr", operand.name), None, -sign if absent else sign
