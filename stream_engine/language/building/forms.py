"""Builds conditions and values."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from lark import Transformer, v_args

from stream_engine.language import written
from stream_engine.language.limits import MAX_OPERATORS
from stream_engine.language.literals import read_duration_ms, read_name, read_number, read_string, read_time_ms, seconds
from stream_engine.language.syntax import Attribute, Constant, HasLabel, Variable
from stream_engine.language.tokens import Token, fault
from stream_engine.language.written import Form, Operation, Parameter

_Given: TypeAlias = tuple[Sequence[Form] | None, bool, Sequence[Variable]]
"""The arguments of a call, whether they are DISTINCT, and the variables after PER."""


@v_args(inline=True)
class FormBuilder(Transformer[Token, Any]):
    def __init__(self) -> None:
        super().__init__(visit_tokens=False)

    def _sequence(self, *parts: object) -> tuple[object, ...]:
        return parts

    values = branches = branch = _sequence

    # Conditions

    def any_of(self, *terms: Form) -> Form:
        return Operation("OR", terms, terms[0].place)

    def all_of(self, *terms: Form) -> Form:
        return _all_of(terms)

    def inverse(self, keyword: Token, term: Form) -> Form:
        if isinstance(term, Operation) and term.op == "NOT":
            return term.operands[0]
        if isinstance(term, written.Exists):
            term = term._replace(place=keyword.place)
        return Operation("NOT", (term,), keyword.place)

    def compare(self, *chain: Any) -> Form:
        if len(chain) == 3:
            return Operation(chain[1], chain[::2], chain[0].place)
        pairs = zip(chain[1::2], pairwise(chain[::2]), strict=True)
        return _all_of(Operation(op, sides, sides[0].place) for op, sides in pairs)

    def equals(self) -> str:
        return "="

    def comparison(self, op: Token) -> str:
        return "<>" if op.text == "!=" else op.text

    def membership(self, item: Form, negation: Token | None, _: Token, among: Any) -> Form:
        if type(among) is tuple:
            return _negated(written.Among(item, among, item.place), negation)
        return _negated(Operation("IN", (item, among), item.place), negation)

    def listed(self, _: Token, *options: Constant | Parameter) -> Sequence[Constant | Parameter]:
        return options

    def text_test(self, *words: Token) -> str:
        return " ".join(word.text.upper() for word in words)

    def test(self, left: Form, op: str, right: Form) -> Form:
        return Operation(op, (left, right), left.place)

    def is_null(self, item: Form, negation: Token | None) -> Form:
        return _negated(Operation("IS NULL", (item,), item.place), negation)

    def has_labels(self, var: Token, *groups: tuple[str, ...]) -> Form:
        return _all_of(HasLabel(name_of(var), labels, place=var.place) for labels in groups)

    def exists(self, keyword: Token, pattern: written.Pattern) -> Form:
        return written.Exists(pattern, keyword.place)

    def bare_pattern(self, path: written.Path) -> Form:
        return written.Exists(written.Pattern((path,)), path.nodes[0].place)

    # Values

    def grouped(self, _: Token, inside: Form) -> Form:
        return inside

    def arithmetic(self, left: Form, op: Token, right: Form) -> Form:
        operators = 1 + sum(side.operators for side in (left, right) if isinstance(side, Operation))
        if operators > MAX_OPERATORS:
            raise fault(op.place, f"This expression has over {MAX_OPERATORS} operators. Simplify it.")
        return Operation(op.text, (left, right), left.place, operators)

    def negation(self, minus: Token, operand: Form) -> Form:
        if isinstance(operand, Constant) and not isinstance(operand.value, str | bool):
            return Constant(minus._replace(text=str(-operand.value)).read(read_number), place=minus.place)
        return self.arithmetic(Constant(0, place=minus.place), minus, operand)

    def call(self, name: Token, _: Token, given: _Given, pattern: written.Pattern | None) -> Form:
        arguments, distinct, per = given
        return written.Call(name_of(name), arguments, name.place, distinct, per, pattern)

    def count_all(self, keyword: Token, pattern: written.Pattern) -> Form:
        return written.Call("COUNT", None, keyword.place, pattern=pattern)

    def given(self, distinct: Token | None, arguments: Sequence[Form], per: Sequence[Variable] | None) -> _Given:
        return arguments, distinct is not None, per or ()

    def given_all(self, _: Token, per: Sequence[Variable] | None) -> _Given:
        return None, False, per or ()

    def given_nothing(self) -> _Given:
        return (), False, ()

    def per(self, *names: Token) -> Sequence[Variable]:
        return list(dict.fromkeys(map(self.variable, names)))

    def case(
        self, keyword: Token, subject: Form | None, branches: Sequence[tuple[Form, Form]], otherwise: Form | None
    ) -> Form:
        if subject is not None:
            branches = [(Operation("=", (subject, option), option.place), value) for option, value in branches]
        return written.Case(branches, otherwise, keyword.place)

    def variable(self, var: Token) -> Variable:
        return Variable(name_of(var), place=var.place)

    def attribute(self, var: Token, name: Token) -> Attribute:
        return Attribute(name_of(var), name_of(name), place=var.place)

    def parameter(self, name: Token) -> Parameter:
        return Parameter(name_of(name._replace(text=name.text[1:])), name.place)

    def truth(self, word: Token) -> Form:
        return written.Truth(word.text, word.place)

    def plain(self, literal: Token) -> Constant:
        if literal.type == "NUMBER":
            return Constant(literal.read(read_number), place=literal.place)
        if literal.type == "DURATION":
            return Constant(seconds(literal.read(read_duration_ms)), place=literal.place)
        if literal.type == "STRING":
            return Constant(literal.read(read_string), place=literal.place)
        return Constant(literal.type == "TRUE", place=literal.place)

    def negative(self, minus: Token, literal: Token) -> Form:
        return self.negation(minus, self.plain(literal))

    def time(self, keyword: Token, text: Token) -> Constant:
        t_ms = text.read(lambda quoted: read_time_ms(read_string(quoted)))
        return Constant(seconds(t_ms), is_time=True, place=keyword.place)


def name_of(token: Token) -> str:
    return token.read(read_name)


def _all_of(conditions: Iterable[Form]) -> Form:
    terms = tuple(conditions)
    return Operation("AND", terms, terms[0].place) if len(terms) > 1 else terms[0]


def _negated(condition: Form, negation: Token | None) -> Form:
    return Operation("NOT", (condition,), condition.place) if negation else condition
