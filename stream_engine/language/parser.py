"""Rule text to checked rules."""

from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, cast

from lark import Lark, UnexpectedToken
from lark.lexer import Lexer

from stream_engine.errors import RuleError
from stream_engine.language import written
from stream_engine.language.building.statements import Builder
from stream_engine.language.checks import check_together, check_unique
from stream_engine.language.cycles import with_cycles
from stream_engine.language.hints import syntax_error
from stream_engine.language.limits import MAX_NESTING, MAX_TOKENS
from stream_engine.language.resolving.queries import resolved_query
from stream_engine.language.resolving.rules import resolved_rule
from stream_engine.language.strata import strata
from stream_engine.language.syntax import Keep, Model, Query, RuleSet
from stream_engine.language.testing import RuleTest
from stream_engine.language.tokens import END, Token, fault, tokens
from stream_engine.machine import resting_collector

_NESTING = {
    **dict.fromkeys(("OPEN", "_BRACE", "CASE", "TAIL", "LEFT_ARROW"), 1),
    **dict.fromkeys(("_CLOSE", "_END_BRACE", "_END", "RIGHT_ARROW", "LINE"), -1),
}


def parse_rules(text: str, source: str = "<rules>") -> RuleSet:
    """Read and check a rule file. Raises RuleError for its first fault, with `source` as the file's name."""
    with _errors_in(source), resting_collector():
        statements = list(_parse(text, "statement"))
        check_unique(one for one in statements if isinstance(one, written.Rule | Keep | Model))
        models = {model.name: model for model in statements if isinstance(model, Model)}
        inputs = [label for one in statements if isinstance(one, written.Inputs) for label in one.labels]
        rules = RuleSet(
            tuple(resolved_rule(rule, models) for rule in statements if isinstance(rule, written.Rule)),
            tuple(keep for keep in statements if isinstance(keep, Keep)),
            tuple(models.values()),
            text,
            source,
            tuple(name for one in statements if isinstance(one, written.Privates) for name in one.names),
            tuple(dict.fromkeys(inputs)) or None,
            tuple(test for test in statements if isinstance(test, RuleTest)),
        )
        check_together(rules)
        rules = with_cycles(rules)
        strata(rules)
    return rules


def parse_query(text: str, parameters: Mapping[str, object] | None = None) -> Query:
    """Read and check a query. Each `$name` in it stands for a value in `parameters`, or after `IN`, for a list."""
    with _errors_in("<query>"):
        return resolved_query(next(_parse(text, "query")), parameters or {})


@contextmanager
def _errors_in(source: str) -> Iterator[None]:
    try:
        yield
    except RuleError as error:
        raise RuleError(error.reason, source, error.line, error.column) from None


class _NoLexer(Lexer):
    """Keeps lark from making a lexer: `_parse` feeds it the tokens."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, lexer_state: object, parser_state: object) -> Iterator[Any]:
        return iter(())


@cache
def _grammar(start: str) -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", lexer=_NoLexer, start=start, transformer=Builder())


def _parse(text: str, start: str) -> Iterator[Any]:
    """The trees of the statements of `text`, or of its one query."""
    statement = _Statement(start)

    def expected() -> Container[str]:
        return cast(Container[str], statement.parser.choices())

    for token in tokens(text.removeprefix("\ufeff"), expected):
        if token.type == END and not statement.tokens and start == "statement":
            return
        tree = statement.feed(token)
        if token.type == END:
            yield tree
        elif token.type == "_SEMICOLON" and start == "statement":
            yield statement.feed(token._replace(type=END))
            statement = _Statement(start)


class _Statement:
    """A statement that is being read."""

    def __init__(self, start: str) -> None:
        self.start = start
        self.parser: Any = _grammar(start).parse_interactive("")
        self.tokens: list[Token] = []
        self.depth = 0

    def feed(self, token: Token) -> Any:
        self.depth += _NESTING.get(token.type, 0)
        if self.depth > MAX_NESTING:
            raise fault(token.place, f"Parentheses, braces and CASE nest over {MAX_NESTING} deep here. Flatten them.")
        if len(self.tokens) > MAX_TOKENS:
            raise fault(token.place, f"This statement has over {MAX_TOKENS:,} words and symbols. Split it.")
        try:
            tree = self.parser.feed_token(token)
        except UnexpectedToken:
            raise syntax_error(token, self._expected(), self.tokens) from None
        self.tokens.append(token)
        return tree

    def _expected(self) -> set[str]:
        """The terminals that can come next. The parser may have reduced before it failed, so a new one is asked."""
        parser: Any = _grammar(self.start).parse_interactive("")
        for token in self.tokens:
            parser.feed_token(token)
        return cast(set[str], parser.accepts())
