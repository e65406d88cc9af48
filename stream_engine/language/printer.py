"""Syntax trees to rule text. Parsing the text of a parsed tree gives an equal tree."""

from collections.abc import Iterable, Sequence

from stream_engine.language import syntax, traversal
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
from stream_engine.language.testing_text import format_test
from stream_engine.language.tokens import FOLLOWERS, KEYWORDS

_PRECEDENCE = {"+": 1, "-": 1, "||": 1, "*": 2, "/": 2, "%": 2}


def format_rules(rules: RuleSet) -> str:
    """A whole rule file."""
    statements = [*map(format_model, rules.models), *map(format_rule, rules.rules), *map(format_keep, rules.keeps)]
    if rules.private:
        names = (f"{':' if one.kind == 'label' else '.'}{write_name(one.name)}" for one in rules.private)
        statements.append(f"PRIVATE {', '.join(names)};")
    if rules.inputs:
        statements.append(f"INPUT {', '.join(_labels([label]) for label in rules.inputs)};")
    return "\n".join(f"{statement}\n" for statement in (*statements, *map(format_test, rules.tests)))


def format_rule(rule: Rule) -> str:
    """A rule, a clause to a line, up to and with its `;`."""
    lines = [f"RULE {write_name(rule.name)}", *_clauses(rule.pattern, has_trigger=not isinstance(rule, DeduceRule))]
    confidence = None if isinstance(rule, syntax.AlertRule) or rule.confidence is None else str(rule.confidence)
    if isinstance(rule, DeduceRule):
        lines.append(f"DEDUCE {', '.join(map(format_head, rule.heads))}")
    elif isinstance(rule, syntax.AlertRule):
        lines.append(f"ALERT {_map(rule.values)}")
        if rule.once_per:
            lines.append(f"ONCE{_per(rule.once_per)} FOR {write_duration(rule.once_ms)}")
        if rule.grace_ms != syntax.DEFAULT_GRACE_MS:
            lines.append(f"GRACE {write_duration(rule.grace_ms)}")
    else:
        lines.append(f"PREDICT {format_head(rule.head)} WITHIN {format_window(Window(rule.low_ms, rule.high_ms))}")
        steps = (f"{value} BY {write_duration(offset_ms)}" for offset_ms, value in rule.profile)
        confidence = ", ".join(steps) or confidence
        if confidence and rule.trials:
            confidence += f" OF {rule.trials}"
    if confidence:
        lines.append(f"CONFIDENCE {confidence}")
    return "\n  ".join(lines) + ";"


def format_query(query: syntax.Query) -> str:
    """A query on one line, with its parameters as constants."""
    clauses = _clauses(query.pattern)
    columns = [
        format_expression(value) + (f" AS {write_name(name)}" if name != column_name(value) else "")
        for name, value in query.columns
    ]
    if columns:
        clauses.append(f"RETURN {'DISTINCT ' * query.distinct}{', '.join(columns)}")
    aliases = {value: _variable(name) for name, value in query.columns if name != column_name(value)}
    keys = [(aliases.get(key) or format_expression(key)) + " DESC" * descends for key, descends in query.order]
    if keys:
        clauses.append(f"ORDER BY {', '.join(keys)}")
    if query.limit is not None:
        clauses.append(f"LIMIT {query.limit}")
    return " ".join(clauses)


def column_name(value: Expression) -> str:
    """The name of a query's column that has no `AS`."""
    if isinstance(value, syntax.Named):
        return value.name
    return value.var if isinstance(value, Variable) else format_expression(value)


def format_keep(keep: Keep) -> str:
    return f"KEEP :{write_name(keep.label)} FOR {write_duration(keep.span_ms) if keep.span_ms else '0s'};"


def format_model(model: Model) -> str:
    arguments = ", ".join(f"{write_name(key)} = {write_value(constant.value)}" for key, constant in model.arguments)
    return f"MODEL {_variable(model.name)} = {write_name(model.kind)}({arguments});"


def format_pattern(pattern: Pattern) -> str:
    """`paths [LET ...] [WHERE cond]`."""
    return " ".join(_clauses(pattern)).removeprefix("MATCH ")


def format_head(head: Head) -> str:
    match head:
        case Link(src, label, dst, model=str(model)):
            return f"{_variable(model)}({_variable(src)}, {_variable(dst)}, {write_value(label)})"
        case Link(src, label, dst, attrs):
            return f"({_variable(src)})-[{_spaced(_labels([label]), _map(attrs) if attrs else '')}]->({_variable(dst)})"
        case Assign(target, source, one_way):
            return f"{format_expression(target)} {':=' if one_way else '='} {format_expression(source)}"
        case syntax.Merge(left, right):
            return f"{format_expression(Attribute(left, 'id'))} = {format_expression(Attribute(right, 'id'))}"
        case Require():
            return f"{format_expression(head.target)} IS NOT NULL"
        case Compare():
            return format_condition(head)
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
        case Compare(op, left, right):
            return f"{format_expression(left)} {op} {format_expression(right)}"
        case In(item, options, negated):
            return f"{format_expression(item)} {'NOT ' * negated}IN [{', '.join(map(format_expression, options))}]"
        case syntax.Contains("IN", left, right, negated):
            return f"{format_expression(left)} {'NOT ' * negated}IN {format_expression(right)}"
        case syntax.Contains(op, left, right, negated):
            test = f"{format_expression(left)} {op} {format_expression(right)}"
            return f"NOT ({test})" if negated else test
        case IsNull(item, negated):
            return f"{format_expression(item)} IS {'NOT ' * negated}NULL"
        case syntax.HasLabel(var, labels, negated):
            return f"{'NOT ' * negated}{_variable(var) or '()'}{_labels(labels)}"
        case syntax.SameEntity(left, right, negated):
            return f"{'NOT ' * negated}same({_variable(left)}, {_variable(right)})"
        case Exists():
            return f"{'NOT ' * condition.negated}EXISTS {{ {format_pattern(condition.pattern)} }}"
        case Count():
            counted = f"COUNT({_variable(condition.var)}) {{ {format_pattern(condition.pattern)} }}"
            return f"{counted} {condition.op} {condition.bound}"
        case ModelCall():
            label = "" if condition.label is None else f", {write_value(condition.label)}"
            call = f"{_variable(condition.model)}({_variable(condition.left)}, {_variable(condition.right)}{label})"
            return f"{call} {condition.op} {condition.bound}" if condition.op else "NOT " * condition.negated + call


def format_expression(expression: Expression, least_precedence: int = 0) -> str:
    """Arithmetic that binds less tightly than `least_precedence` is put in parentheses."""
    match expression:
        case Constant():
            return write_value(expression.value)
        case Variable(name) | syntax.Named(name):
            return _variable(name)
        case Attribute(var, name):
            return f"{write_name(var) if is_named(var) else '()'}.{write_name(name)}"
        case Arithmetic(op, left, right):
            text = f"{format_expression(left, _PRECEDENCE[op])} {op} {format_expression(right, _PRECEDENCE[op] + 1)}"
            return f"({text})" if _PRECEDENCE[op] < least_precedence else text
        case syntax.Call(function, arguments):
            return f"{function}({', '.join(map(format_expression, arguments))})"
        case syntax.Case(branches, otherwise):
            whens = (f"WHEN {format_condition(test)} THEN {format_expression(value)}" for test, value in branches)
            return _spaced("CASE", *whens, f"ELSE {format_expression(otherwise)}" if otherwise else "", "END")
        case syntax.Aggregate():
            return f"{_aggregated(expression)} {{ {format_pattern(expression.pattern)} }}"
        case syntax.Combined():
            return _aggregated(expression)
        case syntax.Folded(function, var, term):
            return f"{function}({format_expression(term) if term else _variable(var)})"


def _aggregated(aggregate: syntax.Aggregate | syntax.Combined) -> str:
    term = aggregate.term
    distinct = "DISTINCT " * (aggregate.distinct and not isinstance(term, Variable))
    return f"{aggregate.function}({distinct}{format_expression(term) if term else '*'}{_per(aggregate.per)})"


def _per(variables: Sequence[str]) -> str:
    return f" PER {', '.join(map(_variable, variables))}" if variables else ""


def _variable(var: str) -> str:
    if not is_named(var):
        return ""
    return f"`{var}`" if KEYWORDS.get(var.upper()) in FOLLOWERS else write_name(var)


def _labels(labels: Sequence[str]) -> str:
    return ":" + "|".join(map(write_name, labels)) if labels else ""


def _map(entries: Iterable[tuple[str, Expression]]) -> str:
    return "{" + ", ".join(f"{write_name(name)}: {format_expression(value)}" for name, value in entries) + "}"


def _spaced(*parts: str) -> str:
    return " ".join(filter(None, parts))


class _Inline:
    """Takes out of a condition what it says of unnamed nodes and edges, which can only be written inside them."""

    def __init__(self, condition: Condition | None) -> None:
        self.labels: dict[str, str] = {}
        self._entries: dict[str, list[tuple[str, Expression]]] = {}
        rest = []
        for term in traversal.conjuncts(condition):
            match term:
                case syntax.HasLabel(var, labels) if not is_named(var):
                    self.labels[var] = self.labels.get(var, "") + _labels(labels)
                case Compare("=", Attribute(var, name), value) if not is_named(var):
                    self._entries.setdefault(var, []).append((name, value))
                case _:
                    rest.append(term)
        self.where = f"WHERE {format_condition(And(tuple(rest)) if len(rest) > 1 else rest[0])}" if rest else ""

    def map(self, var: str) -> str:
        return _map(self._entries[var]) if var in self._entries else ""


def _clauses(pattern: Pattern, has_trigger: bool = False) -> list[str]:
    inline = _Inline(pattern.where)
    writer = _PathWriter(pattern, inline)
    for position, edge in enumerate(pattern.edges):
        writer.write_edge(edge, pattern.edges[position + 1 :])
        if has_trigger and not position:
            writer.end = None
    paths = writer.finish()
    clauses = [f"ON {paths.pop(0)}"] if has_trigger else []
    if paths:
        clauses.append(f"MATCH {', '.join(paths)}")
    if pattern.lets:
        clauses.append(
            "LET " + ", ".join(f"{_variable(let.name)} = {format_expression(let.value)}" for let in pattern.lets)
        )
    return [*clauses, inline.where] if inline.where else clauses


def _arrow(edge: Edge, leftward: bool, entries: str = "") -> str:
    inside = _variable(edge.var) + _labels(edge.labels)
    window = f"WITHIN {format_window(edge.window)}" if edge.window else ""
    if repeat := edge.repeat:
        each = _Inline(repeat.where)
        options = "IN ORDER" * repeat.in_order, "SIMPLE" * repeat.simple, each.where
        inside = _spaced(inside + _bounds(repeat), each.map(edge.var), window, *options)
    else:
        inside = _spaced(inside, entries, window)
    return f"<-[{inside}]-" if leftward else f"-[{inside}]->" if edge.directed else f"-[{inside}]-"


def _bounds(repeat: syntax.Repeat) -> str:
    if repeat.most is None:
        return "*" if repeat.least == 1 else f"*{repeat.least}.."
    return f"*{repeat.least}" if repeat.least == repeat.most else f"*{repeat.least}..{repeat.most}"


class _PathWriter:
    """Strings edges into paths, and keeps the order of both the edges and the nodes."""

    def __init__(self, pattern: Pattern, inline: _Inline) -> None:
        self.inline = inline
        self.unwritten = list(dict.fromkeys(node.var for node in pattern.nodes))
        self.labels = dict.fromkeys(self.unwritten, "")
        for node in pattern.nodes:
            if node.label is not None:
                self.labels[node.var] += _labels([node.label])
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
        self.paths[-1] += _arrow(edge, left != edge.src, self.inline.map(edge.var)) + self._node(right)
        self.end = right

    def finish(self) -> list[str]:
        while self.unwritten:
            self._start_path(self.unwritten[0])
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
        labels = self.labels.pop(var, "") + self.inline.labels.get(var, "")
        return f"({_spaced(_variable(var) + labels, self.inline.map(var))})"
