"""Builds the syntax tree as the parser reduces, and refuses what one construct alone shows to be wrong."""

import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, cast

from lark import Transformer, v_args

from stream_engine.errors import InputError
from stream_engine.language import syntax
from stream_engine.language.limits import MAX_OPERATORS
from stream_engine.language.literals import (
    read_duration_ms,
    read_name,
    read_number,
    read_string,
    read_time_ms,
    seconds,
    write_duration,
)
from stream_engine.language.paths import model_reads
from stream_engine.language.syntax import (
    ANONYMOUS,
    Arithmetic,
    Assign,
    Attribute,
    Comparison,
    Condition,
    Constant,
    Edge,
    Expression,
    Head,
    Link,
    Node,
    Pattern,
    Place,
    Window,
    is_named,
)
from stream_engine.language.tokens import Token, fault


class _Arrow(NamedTuple):
    """An edge that does not know its ends yet."""

    var: str
    labels: tuple[str, ...]
    window: Window | None
    leftward: bool
    directed: bool
    place: Place


class _Confidence(NamedTuple):
    value: float
    profile: tuple[tuple[int, float], ...]
    trials: int | None
    place: Place


class _Unnamed(threading.local):
    """How many unnamed nodes and edges the statement that this thread is reading has had."""

    nodes = 0
    edges = 0


_Path = Sequence[Any]
"""Nodes with arrows between them."""


@v_args(inline=True)
class Builder(Transformer[Token, Any]):
    """Has a method for each rule and alias of `grammar.lark`."""

    def __init__(self) -> None:
        super().__init__(visit_tokens=False)
        self._unnamed = _Unnamed()

    def start_statement(self) -> None:
        self._unnamed.nodes = self._unnamed.edges = 0

    # Statements

    def query(self, paths: Sequence[_Path], where: Condition | None, *returned: Token | None) -> syntax.Query:
        keyword, *_, name = returned
        count = _name(name) if name else "COUNT(*)", syntax.Combined("COUNT", None)
        return syntax.Query(_pattern(paths, where), (count,) if keyword else ())

    def deduce_rule(
        self,
        name: Token,
        paths: Sequence[_Path],
        where: Condition | None,
        heads: tuple[Head, ...],
        confidence: _Confidence | None,
    ) -> syntax.DeduceRule:
        if confidence and (confidence.profile or confidence.trials):
            raise fault(confidence.place, "`BY` and `OF` are for PREDICT rules. Give a single number here.")
        value = confidence.value if confidence else None
        return syntax.DeduceRule(_name(name), _pattern(paths, where), heads, value, place=name.place)

    def predict_rule(
        self,
        name: Token,
        trigger: _Path,
        paths: Sequence[_Path] | None,
        where: Condition | None,
        head: Head,
        window: Window,
        confidence: _Confidence | None,
    ) -> syntax.PredictRule:
        if trigger[1].window:
            raise fault(trigger[1].window.place, "The trigger happens at t*, so it takes no window. Remove `WITHIN`.")
        if not isinstance(head, Link | Assign) or (isinstance(head, Assign) and isinstance(head.source, Attribute)):
            raise fault(head.place, "This cannot be predicted. Write a link, or `x.attribute = constant`.")
        low_ms, high_ms = window.low_ms, window.high_ms
        if low_ms is None or high_ms is None or low_ms < 0:
            raise fault(window.place, "The PREDICT window must be finite and start at 0 or later, as in [0, 7d].")
        value, profile, trials, place = confidence or (None, (), None, name.place)
        for offset_ms, _ in profile:
            if not low_ms <= offset_ms <= high_ms:
                raise fault(place, f"`BY {write_duration(offset_ms)}` is outside the PREDICT window. Move it inside.")
        pattern = _pattern([trigger, *(paths or ())], where)
        return syntax.PredictRule(_name(name), pattern, head, low_ms, high_ms, value, profile, trials, place=name.place)

    def keep(self, label: Token, span: Token) -> syntax.Keep:
        return syntax.Keep(_name(label), span.read(read_duration_ms), place=label.place)

    def model(
        self, name: Token, kind: Token, _: Token, arguments: Sequence[tuple[Token, Constant]] | None
    ) -> syntax.Model:
        by_key: dict[str, Constant] = {}
        for key, value in arguments or ():
            if _name(key) in by_key:
                raise fault(key.place, f"`{_name(key)}` is given twice. Remove one.")
            by_key[_name(key)] = value
        try:
            reads = model_reads(_name(kind), by_key.items())
        except InputError as error:
            raise fault(kind.place, str(error)) from None
        return syntax.Model(_name(name), _name(kind), tuple(by_key.items()), reads, place=name.place)

    def private_label(self, name: Token) -> syntax.Private:
        return syntax.Private("label", _name(name), place=name.place)

    def private_attribute(self, name: Token) -> syntax.Private:
        return syntax.Private("attribute", _name(name), place=name.place)

    def single_confidence(self, number: Constant, trials: int | None) -> _Confidence:
        return _Confidence(_probability(number), (), trials, number.place)

    def profile(self, steps: Sequence[tuple[Constant, int | None]], trials: int | None) -> _Confidence:
        profile = []
        for number, offset_ms in steps:
            if offset_ms is None:
                raise fault(number.place, "`BY` takes a duration, as in `0.2 BY 1d`.")
            profile.append((offset_ms, _probability(number)))
        for (earlier, later), (number, _) in zip(pairwise(profile), steps[1:], strict=True):
            if later[0] <= earlier[0]:
                raise fault(number.place, "Each `BY` must be later than the one before. Put them in order.")
            if later[1] < earlier[1]:
                raise fault(number.place, "Confidence cannot fall. Give the chance of coming true by each time.")
        return _Confidence(profile[-1][1], tuple(profile), trials, steps[0][0].place)

    def trials(self, number: Constant) -> int:
        if not isinstance(number.value, int) or number.value < 1:
            raise fault(number.place, "`OF` takes the number of cases measured. Give a whole number from 1.")
        return number.value

    def _sequence(self, *parts: object) -> tuple[object, ...]:
        return parts

    arguments = argument = steps = step = trigger = paths = path = constants = heads = private = _sequence

    # Patterns

    def node(self, opening: Token, var: Token | None, label: Token | None) -> Node:
        if var is None:
            self._unnamed.nodes += 1
        name = _name(var) if var else f"{ANONYMOUS}n{self._unnamed.nodes}"
        return Node(name, _name(label) if label else None, place=(var or opening).place)

    def edge(
        self, opening: Token, var: Token | None, labels: tuple[str, ...] | None, window: Window | None, closing: Token
    ) -> _Arrow:
        if var is None:
            self._unnamed.edges += 1
        name = _name(var) if var else f"{ANONYMOUS}e{self._unnamed.edges}"
        leftward = opening.type == "LEFT_ARROW"
        directed = leftward or closing.type == "RIGHT_ARROW"
        return _Arrow(name, labels or (), window, leftward, directed, (var or opening).place)

    def labels(self, *labels: Token) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(_name, labels)))

    def window(self, opening: Token, low_ms: int | None, high_ms: int | None) -> Window:
        if low_ms is not None and high_ms is not None and low_ms > high_ms:
            swapped = f"[{write_duration(high_ms)}, {write_duration(low_ms)}]"
            raise fault(opening.place, f"This window ends before it starts. Did you mean `{swapped}`?")
        return Window(low_ms, high_ms, place=opening.place)

    def open_bound(self, _: Token) -> None:
        return None

    def bound(self, minus: Token | None, span: Token) -> int:
        if span.type == "DURATION":
            return span.read(read_duration_ms) * (-1 if minus else 1)
        if span.read(read_number):
            raise fault(span.place, f"`{span.text}` needs a unit: ms, s, m, h, d or w. Did you mean `{span.text}s`?")
        return 0

    def subpattern(self, paths: Sequence[_Path], where: Condition | None) -> Pattern:
        return _pattern(paths, where)

    # Conditions

    def any_of(self, *terms: Condition) -> syntax.Or:
        flat = (part for term in terms for part in (term.terms if isinstance(term, syntax.Or) else (term,)))
        return syntax.Or(tuple(flat), place=terms[0].place)

    def all_of(self, *terms: Condition) -> syntax.And:
        return syntax.And(tuple(part for term in terms for part in syntax.conjuncts(term)), place=terms[0].place)

    def grouped(self, _: Token, inside: Condition | Expression) -> Condition | Expression:
        return inside

    def compare(self, left: Expression, op: Comparison, right: Expression) -> syntax.Compare:
        return syntax.Compare(op, left, right, place=left.place)

    def equals(self) -> str:
        return "="

    def comparison(self, op: Token) -> str:
        return "<>" if op.text == "!=" else op.text

    def membership(self, item: Expression, _: Token, options: tuple[Constant, ...] | None) -> syntax.In:
        return syntax.In(item, options or (), place=item.place)

    def is_null(self, attribute: Attribute, negation: Token | None) -> syntax.IsNull:
        return syntax.IsNull(attribute, negation is not None, place=attribute.place)

    def exists(self, negation: Token | None, keyword: Token, pattern: Pattern) -> syntax.Exists:
        return syntax.Exists(pattern, negation is not None, place=(negation or keyword).place)

    def count(
        self, keyword: Token, _: Token, var: Token, pattern: Pattern, op: Comparison, bound: Constant
    ) -> syntax.Count:
        if not isinstance(bound.value, int):
            raise fault(bound.place, "A count is compared with a whole number. Write it without a decimal point.")
        return syntax.Count(_name(var), pattern, op, bound.value, place=keyword.place)

    def model_call(
        self,
        model: Token,
        _: Token,
        left: Token,
        right: Token,
        label: Token | None,
        op: Comparison | None,
        bound: Constant | None,
    ) -> syntax.ModelCall:
        link = label.read(read_string) if label else None
        score = float(bound.value) if bound else 0.0
        return syntax.ModelCall(_name(model), _name(left), _name(right), link, op, score, place=model.place)

    # Expressions

    def arithmetic(self, left: Expression, op: Token, right: Expression) -> Arithmetic:
        if _operators(left) + _operators(right) >= MAX_OPERATORS:
            raise fault(op.place, f"This expression has over {MAX_OPERATORS} operators. Simplify it.")
        return Arithmetic(cast(Any, op.text), left, right, place=left.place)

    def negation(self, minus: Token, operand: Expression) -> Expression:
        if isinstance(operand, Constant) and not isinstance(operand.value, str | bool):
            return Constant(minus._replace(text=str(-operand.value)).read(read_number), place=minus.place)
        return self.arithmetic(Constant(0, place=minus.place), minus, operand)

    def variable(self, var: Token) -> syntax.Variable:
        return syntax.Variable(_name(var), place=var.place)

    def attribute(self, var: Token, name: Token) -> Attribute:
        return Attribute(_name(var), _name(name), place=var.place)

    def plain(self, literal: Token) -> Constant:
        if literal.type == "NUMBER":
            return Constant(literal.read(read_number), place=literal.place)
        if literal.type == "DURATION":
            return Constant(seconds(literal.read(read_duration_ms)), place=literal.place)
        if literal.type == "STRING":
            return Constant(literal.read(read_string), place=literal.place)
        return Constant(literal.type == "TRUE", place=literal.place)

    def negative(self, minus: Token, literal: Token) -> Expression:
        return self.negation(minus, self.plain(literal))

    def time(self, keyword: Token, text: Token) -> Constant:
        t_ms = text.read(lambda quoted: read_time_ms(read_string(quoted)))
        return Constant(seconds(t_ms), is_time=True, place=keyword.place)

    # Heads

    def link(self, left: Node, arrow: _Arrow, right: Node) -> Link:
        for node in (left, right):
            if not is_named(node.var):
                raise fault(node.place, "A head links nodes of the pattern. Name this one there, and use the name.")
            if node.label is not None:
                raise fault(node.place, f"A head gives nodes no labels. Move `:{node.label}` to the pattern.")
        if arrow.window:
            raise fault(arrow.window.place, "A link in a head takes no window. PREDICT has `WITHIN` after the link.")
        if is_named(arrow.var):
            raise fault(arrow.place, f"A link in a head has a label and no variable. Did you mean `[:{arrow.var}]`?")
        if len(arrow.labels) != 1 or not arrow.directed:
            raise fault(arrow.place, "A link in a head has one label and a direction, as in `(x)-[:knows]->(y)`.")
        src, dst = (right, left) if arrow.leftward else (left, right)
        return Link(src.var, arrow.labels[0], dst.var, place=left.place)

    def assign(self, target: Attribute, source: Constant | Attribute) -> Assign:
        return Assign(target, source, place=target.place)

    def require(self, target: Attribute, _: Token) -> syntax.Require:
        return syntax.Require(target, place=target.place)

    def deny(self, keyword: Token) -> syntax.Deny:
        return syntax.Deny(place=keyword.place)


def _name(token: Token) -> str:
    return token.read(read_name)


def _probability(number: Constant) -> float:
    if not 0 <= float(number.value) <= 1:
        raise fault(number.place, f"The confidence {number.value} is not a probability. Give one from 0 to 1.")
    return float(number.value)


def _operators(expression: Expression) -> int:
    if isinstance(expression, Arithmetic):
        return 1 + _operators(expression.left) + _operators(expression.right)
    return 0


def _pattern(paths: Sequence[_Path], where: Condition | None) -> Pattern:
    mentions: dict[str, dict[str | None, Node]] = {}
    edges = []
    for path in paths:
        for node in path[::2]:
            mentions.setdefault(node.var, {}).setdefault(node.label, node)
        for left, arrow, right in zip(path[::2], path[1::2], path[2::2], strict=False):
            src, dst = (right, left) if arrow.leftward else (left, right)
            edges.append(
                Edge(arrow.var, src.var, dst.var, arrow.labels, arrow.directed, arrow.window, place=arrow.place)
            )
    nodes = tuple(
        node for labels in mentions.values() for node in labels.values() if node.label is not None or len(labels) == 1
    )
    return Pattern(nodes, tuple(edges), where, place=paths[0][0].place)
