"""Rule text to checked rules."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, cast

from lark import Lark, UnexpectedToken
from lark.lexer import Lexer

from stream_engine.errors import RuleError
from stream_engine.language.building import Builder
from stream_engine.language.checks import check_private, check_query, check_unique, checked_rule
from stream_engine.language.hints import syntax_error
from stream_engine.language.limits import MAX_NESTING, MAX_TOKENS
from stream_engine.language.strata import strata
from stream_engine.language.syntax import DeduceRule, Keep, Model, PredictRule, Query, RuleSet
from stream_engine.language.tokens import END, Token, fault, tokens
from stream_engine.machine import resting_collector

_BUILDER = Builder()
_NESTING = {"OPEN": 1, "_BRACE": 1, "_CLOSE": -1, "_END_BRACE": -1}


def parse_rules(text: str, source: str = "<rules>") -> RuleSet:
    """Read and check a rule file. Raises RuleError for its first fault, with `source` as the file's name."""
    with _errors_in(source), resting_collector():
        statements = list(_parse(text, "statement"))
        private = tuple(name for statement in statements if isinstance(statement, tuple) for name in statement)
        check_unique(statement for statement in statements if not isinstance(statement, tuple))
        models = {model.name: model for model in statements if isinstance(model, Model)}
        rules = RuleSet(
            tuple(checked_rule(rule, models) for rule in statements if isinstance(rule, DeduceRule | PredictRule)),
            tuple(keep for keep in statements if isinstance(keep, Keep)),
            tuple(models.values()),
            text,
            source,
            private,
        )
        check_private(rules)
        strata(rules)
    return rules


def parse_query(text: str) -> Query:
    """Read and check `MATCH paths [WHERE cond] [RETURN COUNT(*) [AS name]]`."""
    with _errors_in("<query>"):
        query: Query = next(_parse(text, "query"))
        check_query(query.pattern)
    return query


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
    return Lark(grammar, parser="lalr", lexer=_NoLexer, start=start, transformer=_BUILDER)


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
        elif token.type == "_SEMICOLON":
            yield statement.feed(token._replace(type=END))
            statement = _Statement(start)


class _Statement:
    """A statement that is being read."""

    def __init__(self, start: str) -> None:
        _BUILDER.start_statement()
        self.start = start
        self.parser: Any = _grammar(start).parse_interactive("")
        self.tokens: list[Token] = []
        self.depth = 0

    def feed(self, token: Token) -> Any:
        self.depth += _NESTING.get(token.type, 0)
        if self.depth > MAX_NESTING:
            raise fault(token.place, f"Parentheses and braces nest over {MAX_NESTING} deep here. Flatten them.")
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
