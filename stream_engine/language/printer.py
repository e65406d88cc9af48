"""Syntax trees to rule text. Parsing the text of a parsed tree gives an equal tree."""

from collections.abc import Sequence

from stream_engine.language.literals import write_duration, write_name, write_value
from stream_engine.language.syntax import (
    And,
    Arithmetic,
    Assign,
    Attribute,
    Compare,
    Condition,
    Constant,
    Count,
    DeduceRule,
    Deny,
    Edge,
    Exists,
    Expression,
    Head,
    In,
    IsNull,
    Keep,
    Link,
    Model,
    ModelCall,
    Or,
    Pattern,
    Require,
    Rule,
    RuleSet,
    Variable,
    Window,
    is_named,
)
from stream_engine.language.tokens import KEYWORDS

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2}


def format_rules(rules: RuleSet) -> str:
    """A whole rule file."""
    statements = [*map(format_model, rules.models), *map(format_rule, rules.rules), *map(format_keep, rules.keeps)]
    if rules.private:
        names = (f"{':' if one.kind == 'label' else '.'}{write_name(one.name)}" for one in rules.private)
        statements.append(f"PRIVATE {', '.join(names)};")
    return "\n".join(f"{statement}\n" for statement in statements)


def format_rule(rule: Rule) -> str:
    """A rule, a clause to a line, up to and with its `;`."""
    lines = [f"RULE {write_name(rule.name)}"]
    paths = _paths(rule.pattern, has_trigger=not isinstance(rule, DeduceRule))
    if not isinstance(rule, DeduceRule):
        lines.append(f"ON {paths.pop(0)}")
    if paths:
        lines.append(f"MATCH {', '.join(paths)}")
    if rule.pattern.where:
        lines.append(f"WHERE {format_condition(rule.pattern.where)}")
    confidence = None if rule.confidence is None else str(rule.confidence)
    if isinstance(rule, DeduceRule):
        lines.append(f"DEDUCE {', '.join(map(format_head, rule.heads))}")
    else:
        lines.append(f"PREDICT {format_head(rule.head)} WITHIN {format_window(Window(rule.low_ms, rule.high_ms))}")
        steps = (f"{value} BY {write_duration(offset_ms)}" for offset_ms, value in rule.profile)
        confidence = ", ".join(steps) or confidence
        if confidence and rule.trials:
            confidence += f" OF {rule.trials}"
    if confidence:
        lines.append(f"CONFIDENCE {confidence}")
    return "\n  ".join(lines) + ";"


def format_keep(keep: Keep) -> str:
    return f"KEEP :{write_name(keep.label)} FOR {write_duration(keep.span_ms) if keep.span_ms else '0s'};"


def format_model(model: Model) -> str:
    arguments = ", ".join(f"{write_name(key)} = {write_value(constant.value)}" for key, constant in model.arguments)
    return f"MODEL {_variable(model.name)} = {write_name(model.kind)}({arguments});"


def format_pattern(pattern: Pattern) -> str:
    """`paths [WHERE cond]`."""
    where = f" WHERE {format_condition(pattern.where)}" if pattern.where else ""
    return ", ".join(_paths(pattern)) + where


def format_head(head: Head) -> str:
    match head:
        case Link():
            return f"({_variable(head.src)})-[:{write_name(head.label)}]->({_variable(head.dst)})"
        case Assign():
            return f"{_expression(head.target)} = {_expression(head.source)}"
        case Require():
            return f"{_expression(head.target)} IS NOT NULL"
        case Deny():
            return "FALSE"


def format_edge(edge: Edge) -> str:
    """An edge with its two ends, and without their labels."""
    return f"({_variable(edge.src)}){_arrow(edge, leftward=False)}({_variable(edge.dst)})"


def format_window(window: Window) -> str:
    low, high = ("*" if bound is None else write_duration(bound) for bound in (window.low_ms, window.high_ms))
    return f"[{low}, {high}]"


def format_condition(condition: Condition) -> str:
    match condition:
        case Or():
            return " OR ".join(map(format_condition, condition.terms))
        case And():
            return " AND ".join(
                f"({format_condition(term)})" if isinstance(term, Or) else format_condition(term)
                for term in condition.terms
            )
        case Compare():
            return f"{_expression(condition.left)} {condition.op} {_expression(condition.right)}"
        case In():
            return f"{_expression(condition.item)} IN [{', '.join(map(_expression, condition.options))}]"
        case IsNull():
            return f"{_expression(condition.item)} IS {'NOT ' * condition.negated}NULL"
        case Exists():
            return f"{'NOT ' * condition.negated}EXISTS {{ {format_pattern(condition.pattern)} }}"
        case Count():
            counted = f"COUNT({_variable(condition.var)}) {{ {format_pattern(condition.pattern)} }}"
            return f"{counted} {condition.op} {condition.bound}"
        case ModelCall():
            label = "" if condition.label is None else f", {write_value(condition.label)}"
            call = f"{_variable(condition.model)}({_variable(condition.left)}, {_variable(condition.right)}{label})"
            return f"{call} {condition.op} {condition.bound}" if condition.op else call


def _expression(expression: Expression, least_precedence: int = 0) -> str:
    match expression:
        case Constant():
            return write_value(expression.value)
        case Variable():
            return _variable(expression.var)
        case Attribute():
            return f"{_variable(expression.var)}.{write_name(expression.name)}"
        case Arithmetic(op, left, right):
            text = f"{_expression(left, _PRECEDENCE[op])} {op} {_expression(right, _PRECEDENCE[op] + 1)}"
            return f"({text})" if _PRECEDENCE[op] < least_precedence else text


def _variable(var: str) -> str:
    if not is_named(var):
        return ""
    return f"`{var}`" if var.upper() in KEYWORDS else write_name(var)


def _arrow(edge: Edge, leftward: bool) -> str:
    labels = ":" + "|".join(map(write_name, edge.labels)) if edge.labels else ""
    window = f" WITHIN {format_window(edge.window)}" if edge.window else ""
    inside = f"{_variable(edge.var)}{labels}{window}".lstrip()
    return f"<-[{inside}]-" if leftward else f"-[{inside}]->" if edge.directed else f"-[{inside}]-"


def _paths(pattern: Pattern, has_trigger: bool = False) -> list[str]:
    writer = _PathWriter(pattern)
    for position, edge in enumerate(pattern.edges):
        writer.write_edge(edge, pattern.edges[position + 1 :])
        if has_trigger and not position:
            writer.end = None
    return writer.finish()


class _PathWriter:
    """Strings edges into paths, and keeps the order of both the edges and the nodes."""

    def __init__(self, pattern: Pattern) -> None:
        self.unwritten = list(dict.fromkeys(node.var for node in pattern.nodes))
        self.labels: dict[str, list[str]] = {var: [] for var in self.unwritten}
        for node in pattern.nodes:
            if node.label is not None:
                self.labels[node.var].append(node.label)
        self.paths: list[str] = []
        self.end: str | None = None

    def write_edge(self, edge: Edge, later: Sequence[Edge]) -> None:
        ways = [(edge.src, edge.dst), (edge.dst, edge.src)] if edge.directed else [(edge.src, edge.dst)]
        ways.sort(key=lambda way: way[0] != self.end)
        # An unnamed node can be written only once, so its two edges must meet there.
        needed_later = {var for other in later for var in (other.src, other.dst) if not is_named(var)}
        ways = [
            (left, right)
            for left, right in ways
            if left not in needed_later
            and (is_named(left) or left == self.end or left in self.unwritten)
            and (is_named(right) or (right in self.unwritten and right != left))
        ]
        if not ways:
            raise ValueError("A node must have a name unless its edges follow each other on a path.")
        while not (in_order := [way for way in ways if self._is_next(way)]):
            self._start_path(self.unwritten[0])
        left, right = in_order[0]
        if left != self.end:
            self._start_path(left)
        self.paths[-1] += _arrow(edge, leftward=left != edge.src) + self._node(right)
        self.end = right

    def finish(self) -> list[str]:
        for var, labels in self.labels.items():
            while labels or var in self.unwritten:
                self._start_path(var)
        return self.paths

    def _is_next(self, ends: tuple[str, str]) -> bool:
        new = [var for var in dict.fromkeys(ends) if var in self.unwritten]
        return new == self.unwritten[: len(new)]

    def _start_path(self, var: str) -> None:
        self.paths.append(self._node(var))
        self.end = var

    def _node(self, var: str) -> str:
        if var in self.unwritten:
            self.unwritten.remove(var)
        label = f":{write_name(self.labels[var].pop(0))}" if self.labels[var] else ""
        return f"({_variable(var)}{label})"
