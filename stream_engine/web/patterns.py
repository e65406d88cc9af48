"""A rule's pattern as nodes and edges to draw."""

from collections.abc import Iterator
from itertools import count

from stream_engine.language.printer import format_expression, format_head, format_window
from stream_engine.language.syntax import (
    AlertRule,
    Assign,
    Attribute,
    Compare,
    DeduceRule,
    Edge,
    Exists,
    Link,
    Merge,
    Pattern,
    PredictRule,
    Require,
    Rule,
    Variable,
    Window,
    is_named,
)
from stream_engine.language.traversal import children, heads_of
from stream_engine.web.answers import Drawing, DrawnEdge, DrawnNode, Note, Role


def draw_rule(rule: Rule) -> Drawing:
    """The pattern, its subpatterns and the heads, in one picture."""
    sketch = _Sketch()
    scope = sketch.add_pattern(rule.pattern, {}, "match")
    if not isinstance(rule, DeduceRule):
        sketch.edges[0].role = "trigger"
    role: Role = "predicted" if isinstance(rule, PredictRule) else "deduced"
    window = format_window(Window(rule.low_ms, rule.high_ms)) if isinstance(rule, PredictRule) else None
    values = rule.values if isinstance(rule, AlertRule) else ()
    sketch.add_subpatterns((heads_of(rule), values), scope, "match")
    for head in heads_of(rule):
        if isinstance(head, Link):
            attrs = ", ".join(f"{name}: {format_expression(value)}" for name, value in head.attrs)
            note = " ".join(filter(None, [head.model, window or attrs])) or None
            sketch.edges.append(DrawnEdge(scope[head.src].id, scope[head.dst].id, head.label, role, note=note))
        elif isinstance(head, Merge):
            sketch.edges.append(DrawnEdge(scope[head.left].id, scope[head.right].id, "same", role, directed=False))
        elif isinstance(head, Assign | Require):
            _annotate(scope[head.target.var], format_head(head), role)
        elif isinstance(head, Compare) and isinstance(head.left, Attribute):
            _annotate(scope[head.left.var], format_head(head), role)
    for name, value in values:
        if isinstance(value, Variable):
            _annotate(scope[value.var], name, "alerted")
    return Drawing(sketch.nodes, sketch.edges)


def _annotate(node: DrawnNode, text: str, role: Role) -> None:
    node.note = Note(f"{node.note.text}, {text}" if node.note else text, role)


class _Sketch:
    def __init__(self) -> None:
        self.nodes: list[DrawnNode] = []
        self.edges: list[DrawnEdge] = []
        self._ids = map(str, count())

    def add_pattern(self, pattern: Pattern, outer: dict[str, DrawnNode], role: Role) -> dict[str, DrawnNode]:
        """Add a pattern, and give the nodes in its scope. Two subpatterns may use one name for different nodes."""
        scope = dict(outer)
        for node in pattern.nodes:
            if node.var not in scope:
                scope[node.var] = DrawnNode(next(self._ids), node.var if is_named(node.var) else "", node.label)
                self.nodes.append(scope[node.var])
            elif node.var not in outer:
                scope[node.var].label = scope[node.var].label or node.label
        self.edges += [_draw_edge(edge, scope, role) for edge in pattern.edges]
        self.add_subpatterns(pattern, scope, role)
        return scope

    def add_subpatterns(self, part: object, scope: dict[str, DrawnNode], role: Role) -> None:
        for holder, pattern in _subpatterns(part):
            is_absent = isinstance(holder, Exists) and holder.negated and role != "absent"
            self.add_pattern(pattern, scope, "absent" if is_absent else "nested")


def _subpatterns(part: object) -> Iterator[tuple[object, Pattern]]:
    """The outermost patterns inside a part of a rule, each with the condition or the aggregate that has it."""
    for child in children(part):
        if isinstance(child, Pattern):
            yield part, child
        else:
            yield from _subpatterns(child)


def _draw_edge(edge: Edge, scope: dict[str, DrawnNode], role: Role) -> DrawnEdge:
    window = format_window(edge.window) if edge.window else None
    label = ("|".join(edge.labels) or "any") + (
        f"*{edge.repeat.least}..{edge.repeat.most or ''}" if edge.repeat else ""
    )
    return DrawnEdge(scope[edge.src].id, scope[edge.dst].id, label, role, edge.directed, window)
