"""From when a rule's results cannot be false for want of forgotten events."""

from math import inf, prod

from stream_engine.language import syntax, traversal
from tests.reference.reading import ENTITIES, EVERY_LABEL, combined_in, reads, writes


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
                for head in maker.heads:
                    written = writes(maker, head)
                    if name in written or (name == EVERY_LABEL and written and written[0][0] == "label"):
                        for other in [*(read.name for read in reads(maker, rules, [head])), *written]:
                            need(other, None, seen)

    for read in reads(rule, rules):
        if prod(read.signs[:-1] if read.is_link else read.signs) < 1:  # While merges are held, `same_as` has no edge.
            need(read.name, read.window and read.window.low_ms, set())
    for head in traversal.heads_of(rule):
        if combined_in(head) or writes(rule, head) == [ENTITIES]:  # A match less gives another value, or another name.
            need(writes(rule, head)[0], None, set())
    if isinstance(rule, syntax.PredictRule) and isinstance(head := rule.head, syntax.Link):
        if head.model:
            for label in rules.model_reads[head.model]:
                need(("label", label), None, set())
        else:
            bounds.extend(events(head.label, rule.low_ms))
    return max(first for first, _ in bounds), max(wake for _, wake in bounds)
