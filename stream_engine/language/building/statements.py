"""Builds statements, with their heads."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from lark import v_args

from stream_engine.errors import InputError
from stream_engine.language import syntax, written
from stream_engine.language.building.forms import name_of
from stream_engine.language.building.patterns import joined
from stream_engine.language.building.testing import RuleTestBuilder
from stream_engine.language.literals import read_duration_ms, read_label, write_duration
from stream_engine.language.paths import model_reads
from stream_engine.language.syntax import DEFAULT_GRACE_MS, Attribute, Constant, Place, Variable, Window
from stream_engine.language.tokens import Token, fault
from stream_engine.language.written import Arrow, Column, Entry, Form, Head, Node, Parameter, Pattern


class _Confidence(NamedTuple):
    value: float
    profile: tuple[tuple[int, float], ...]
    trials: int | None
    place: Place


_Returned: TypeAlias = tuple[
    Token | None, Sequence[Column], Sequence[tuple[Form, bool]] | None, Constant | Parameter | None
]


@v_args(inline=True)
class Builder(RuleTestBuilder):
    """With its bases, it has a method for each rule and alias of `grammar.lark`."""

    arguments = argument = steps = step = heads = once = returned = columns = order = RuleTestBuilder._sequence

    # Queries

    def query(self, first: Pattern, rest: Pattern, returned: _Returned | None) -> written.Query:
        distinct, columns, order, limit = returned or (None, (), None, None)
        return written.Query(joined(first, rest), columns, distinct is not None, order or (), limit)

    def column(self, value: Form, name: Token | None) -> Column:
        return Column(name_of(name) if name else None, value, (name or value).place)

    def every_column(self, star: Token) -> Column:
        return Column(None, None, star.place)

    def key(self, value: Form, direction: Token | None) -> tuple[Form, bool]:
        return value, direction is not None and direction.type == "DESC"

    # Rules

    def deduce_rule(
        self, name: Token, first: Pattern, rest: Pattern, heads: Sequence[Head], confidence: _Confidence | None
    ) -> written.Rule:
        if confidence and (confidence.profile or confidence.trials):
            raise fault(confidence.place, "`BY` and `OF` are for PREDICT rules. Give a single number here.")
        outcome = written.Deduce(heads, confidence.value if confidence else None)
        return written.Rule(name_of(name), joined(first, rest), outcome, name.place)

    def predict_rule(
        self, name: Token, trigger: Pattern, rest: Pattern, head: Head, window: Window, confidence: _Confidence | None
    ) -> written.Rule:
        low_ms, high_ms = window.low_ms, window.high_ms
        if low_ms is None or high_ms is None or low_ms < 0:
            raise fault(window.place, "The PREDICT window must be finite and start at 0 or later, as in [0, 7d].")
        value, profile, trials, place = confidence or (None, (), None, name.place)
        for offset_ms, _ in profile:
            if not low_ms <= offset_ms <= high_ms:
                raise fault(place, f"`BY {write_duration(offset_ms)}` is outside the PREDICT window. Move it inside.")
        outcome = written.Predict(head, low_ms, high_ms, value, profile, trials)
        return written.Rule(name_of(name), joined(trigger, rest), outcome, name.place)

    def alert_rule(
        self,
        name: Token,
        trigger: Pattern,
        rest: Pattern,
        values: Sequence[Entry],
        once: tuple[Sequence[Variable], int] | None,
        grace_ms: int | None,
    ) -> written.Rule:
        once_per, once_ms = once or ((), 0)
        if once_per and not once_ms:
            raise fault(once_per[0].place, "`ONCE PER` needs some time. Give a duration, as in `FOR 1h`.")
        outcome = written.Alert(values, once_per, once_ms, DEFAULT_GRACE_MS if grace_ms is None else grace_ms)
        return written.Rule(name_of(name), joined(trigger, rest), outcome, name.place)

    # Heads

    def link(self, left: Node, arrow: Arrow, right: Node) -> written.Link:
        ends = _end(left), _end(right)
        if arrow.window:
            raise fault(arrow.window.place, "A link in a head takes no window. PREDICT has `WITHIN` after the link.")
        if arrow.var:
            raise fault(arrow.place, f"A link in a head has a label and no variable. Did you mean `[:{arrow.var}]`?")
        if len(arrow.labels) != 1 or not arrow.directed:
            raise fault(arrow.place, "A link in a head has one label and a direction, as in `(x)-[:knows]->(y)`.")
        if extra := arrow.bounds or arrow.where:
            raise fault(extra.place, "A link in a head is one edge, with no condition. Move this to the pattern.")
        src, dst = reversed(ends) if arrow.leftward else ends
        return written.Link(syntax.Link(src, arrow.labels[0], dst, place=left.place), arrow.entries)

    def model_link(self, model: Token, _: Token, src: Token, dst: Token, label: Token | None) -> written.Link:
        if label is None:
            reason = "A call in a head is a model's, with the label of its link: `m(x, y, 'label')`."
            raise fault(model.place, f"{reason} To merge two nodes, write `x.id = y.id`.")
        link = syntax.Link(name_of(src), label.read(read_label), name_of(dst), model=name_of(model), place=model.place)
        return written.Link(link, ())

    def assign(self, target: Attribute, source: Form) -> written.Assign:
        return written.Assign(target, source, one_way=False)

    def compared(self, target: Attribute, op: Token, other: Form) -> written.Compared:
        return written.Compared(self.comparison(op), target, other)

    def copy(self, target: Attribute, source: Form) -> written.Assign:
        return written.Assign(target, source, one_way=True)

    def require(self, target: Attribute, _: Token) -> syntax.Require:
        return syntax.Require(target, place=target.place)

    def deny(self, keyword: Token) -> syntax.Deny:
        return syntax.Deny(place=keyword.place)

    # Other statements, and confidence

    def inputs(self, *labels: Token) -> written.Inputs:
        return written.Inputs([name_of(label) for label in labels])

    def private(self, *names: syntax.Private) -> written.Privates:
        return written.Privates(names)

    def keep(self, label: Token, span: Token) -> syntax.Keep:
        return syntax.Keep(name_of(label), span.read(read_duration_ms), place=label.place)

    def model(
        self, name: Token, kind: Token, _: Token, arguments: Sequence[tuple[Token, Constant]] | None
    ) -> syntax.Model:
        by_key: dict[str, Constant] = {}
        for key, value in arguments or ():
            if name_of(key) in by_key:
                raise fault(key.place, f"`{name_of(key)}` is given twice. Remove one.")
            by_key[name_of(key)] = value
        try:
            reads = model_reads(name_of(kind), by_key.items())
        except InputError as error:
            raise fault(kind.place, str(error)) from None
        return syntax.Model(name_of(name), name_of(kind), tuple(by_key.items()), reads, place=name.place)

    def private_label(self, name: Token) -> syntax.Private:
        return syntax.Private("label", name_of(name), place=name.place)

    def private_attribute(self, name: Token) -> syntax.Private:
        return syntax.Private("attribute", name_of(name), place=name.place)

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


def _end(node: Node) -> str:
    if node.var is None:
        raise fault(node.place, "A head links nodes of the pattern. Name this one there, and use the name.")
    if node.labels:
        raise fault(node.place, f"A head gives nodes no labels. Move `:{node.labels[0][0]}` to the pattern.")
    if node.entries or node.where:
        raise fault(node.place, f"A node in a head is only a name. To set an attribute, add `{node.var}.a = value`.")
    return node.var


def _probability(number: Constant) -> float:
    if not 0 <= float(number.value) <= 1:
        raise fault(number.place, f"The confidence {number.value} is not a probability. Give one from 0 to 1.")
    return float(number.value)
