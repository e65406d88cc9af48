"""Cuts rule text into the terminals of `grammar.lark`."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterator
from functools import cache
from typing import NamedTuple, TypeVar

from stream_engine.errors import RuleError
from stream_engine.language.literals import NUMBER, is_word
from stream_engine.language.syntax import Place

T = TypeVar("T")

END = "$END"
TEST_WORDS = ("GIVEN", "DELETE", "TICK", "EXPECT", "AT", "_PREDICTION", "_VIOLATION", "_ALERT")
"""Where a test takes both a name and one of these, the word is a name only if a dot follows it."""
KEYWORDS = {"ASCENDING": "ASC", "DESCENDING": "DESC"} | {
    terminal.lstrip("_"): terminal
    for terminal in (
        *("_RULE", "_MATCH", "_LET", "WHERE", "_DEDUCE", "_ON", "_PREDICT", "_ALERT", "_WITHIN", "_CONFIDENCE", "_BY"),
        *("_KEEP", "_FOR", "_MODEL", "_OF", "_AND", "_OR", "IN", "_IS", "_NULL", "NOT", "EXISTS", "COUNT", "TIME"),
        *("TRUE", "FALSE", "_PRIVATE", "_INPUT", "_RETURN", "_AS", "_ONCE", "_PER", "_GRACE", "_ORDER", "_LIMIT"),
        *("ASC", "DESC", "DISTINCT", "SIMPLE", "STARTS", "ENDS", "WITH", "CONTAINS"),
        *("CASE", "_WHEN", "_THEN", "_ELSE", "_END", "_TEST", *TEST_WORDS),
    )
}
SYMBOLS = {
    "(": "OPEN",
    ")": "_CLOSE",
    "[": "BRACKET",
    "]": "_END_BRACKET",
    "{": "_BRACE",
    "}": "_END_BRACE",
    ",": "_COMMA",
    ":": "_COLON",
    ";": "_SEMICOLON",
    ".": "_DOT",
    "|": "_BAR",
    "=": "_EQUALS",
    "+": "PLUS",
    "-": "MINUS",
    "*": "STAR",
    "/": "SLASH",
    "%": "PERCENT",
    "||": "BARS",
    "=~": "MATCHES",
    ":=": "_BECOMES",
    "..": "_DOTS",
}

_GAP = r"(?:\s+|//[^\r\n]*|/\*[\s\S]*?\*/)*+"
_LETTER = r"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f\s]"
_WORD = rf"{_LETTER}(?:{_LETTER}|[0-9])*+"
_QUOTED = r"`(?:[^`\r\n]|``)*+`"
_TOKEN = re.compile(
    rf"""{_GAP}(?:
      (?P<WORD>{_WORD})
    | (?P<TAIL>-\s*+\[) | (?P<LEFT_ARROW><-\s*+\[) | (?P<RIGHT_ARROW>\]\s*+->) | (?P<LINE>\]\s*+-)
    | (?P<LEAST>{-(2**63)}\b(?!\.))  # Without its sign it would not fit in 64 bits.
    | (?P<SHORT_ARROW><--?|--?>|--)
    | (?P<SYMBOL>\|\||=~|:=|\.\.|/(?!\*)|[][(){{}},:;.|=+*%-])
    | (?P<COMPARISON><>|!=|[<>]=?)
    | (?P<DURATION>(?>{NUMBER})(?:[ \t]+(?i:ms|[smhdw])\b|{_WORD}))
    | (?P<NUMBER>{NUMBER})
    | (?P<STRING>'(?:[^'\\\r\n]|\\.|'')*+'|"(?:[^"\\\r\n]|\\.|"")*+")
    | (?P<NAME>{_QUOTED})
    | (?P<PARAMETER>\$(?:{_WORD}|[0-9]+|{_QUOTED}))
    | (?P<STRAY>.)
    | (?P<END>\Z)
    )""",
    re.VERBOSE,
)
_LINE_END = re.compile(r"\r\n?|\n|\Z")

_NAME = rf"(?:{_WORD}|{_QUOTED})"
_BARE_PATTERN = re.compile(
    rf"\({_GAP}{_NAME}?{_GAP}(?::[^(){{}}]*+)?(?:\{{[^{{}}]*+\}}{_GAP})?\){_GAP}(?:<?-\s*+\[|<?--|->)"
)
"""A node and the start of an edge, which no value in parentheses looks like."""

_OPERAND = rf"(?:{_LETTER}|[0-9'\"`$]|\((?!{_GAP}{_NAME}{_GAP},))"
"""The start of a value, but not the two nodes that follow a model's name."""
_OF_TESTS = {"TEST", *(word.lstrip("_") for word in TEST_WORDS)} - {"ALERT"}
_AFTER_OPERAND = "|".join(
    KEYWORDS.keys() - _OF_TESTS - {"WHEN", "NOT", "EXISTS", "COUNT", "TIME", "TRUE", "FALSE", "CASE"}
)
FOLLOWERS = {
    "_WITHIN": r"\[",
    "WHERE": rf"(?!(?i:WITHIN){_GAP}\[){_OPERAND}",
    "IN": r"(?i:ORDER)\b",
    "SIMPLE": r"(?i:WHERE)\b|\]\s*->?\s*[{+*]",
    "NOT": rf"{_OPERAND}|-",
    "DISTINCT": rf"{_OPERAND}|[-*]",
    "CASE": rf"(?!(?i:{_AFTER_OPERAND})\b{_GAP}(?!\.)){_OPERAND}",
    "_WHEN": rf"{_OPERAND}|-",
    "EXISTS": r"\{",
    "COUNT": r"\{",
    "TIME": "['\"]",
    "TRUE": "(?![.(])",
    "FALSE": "(?![.(])",
}
"""Where the grammar takes both a name and a keyword, the word is a name unless one of these follows it."""


class Token(NamedTuple):
    type: str
    text: str
    place: Place

    def read(self, reader: Callable[[str], T]) -> T:
        """What one of the readers in `literals` makes of the token."""
        try:
            return reader(self.text)
        except ValueError as error:
            raise fault(self.place, str(error)) from None


def fault(place: Place, reason: str) -> RuleError:
    """An error whose source the parser fills in."""
    return RuleError(reason, line=place.line, column=place.column)


def tokens(text: str, expected: Callable[[], Container[str]]) -> Iterator[Token]:
    """The tokens of `text`, and then `END`. A word is a keyword only where it is among the `expected` terminals."""
    line_starts = (found.end() + (not found[0]) for found in _LINE_END.finditer(text))
    line, line_start, next_line_start = 1, 0, next(line_starts)
    end = 0
    while found := _TOKEN.match(text, end):
        kind, end = found.lastgroup or END, found.end()
        # The end of the text is placed right after the last token, where something may be missing.
        start = found.start() if kind == "END" else found.start(kind)
        while start >= next_line_start:
            line, line_start, next_line_start = line + 1, next_line_start, next(line_starts)
        written, place = found[kind], Place(line, start - line_start + 1)
        if kind == "SYMBOL":
            kind = SYMBOLS[written]
            if kind == "OPEN" and "_PATTERN" in expected() and _BARE_PATTERN.match(text, start):
                yield Token("_PATTERN", "", place)
        elif kind == "WORD":
            if not is_word(written):
                offset = next(at for at in range(len(written)) if not is_word(written[:at][:1] + written[at]))
                raise _stray(written[offset], Place(line, place.column + offset))
            keyword = KEYWORDS.get(written.upper()) if written.isascii() else None
            kind = keyword if keyword and _is_keyword(keyword, expected(), text, end) else "NAME"
        elif kind == "SHORT_ARROW" and kind not in expected():  # As in `x.a<-1` and `x.a--1`.
            kind, written, end = SYMBOLS.get(written[0], "COMPARISON"), written[0], start + 1
        elif kind == "LEAST":
            kind = "NUMBER"
        elif kind == "STRAY":
            raise _stray(written, place)
        elif kind == "END":
            yield Token(END, "", place)
            return
        yield Token(kind, written, place)


def _is_keyword(keyword: str, expected: Container[str], text: str, end: int) -> bool:
    if keyword not in expected:
        return False
    if "NAME" not in expected:
        return True
    return (keyword in FOLLOWERS or keyword in TEST_WORDS) and bool(_follower(keyword).match(text, end))


@cache
def _follower(keyword: str) -> re.Pattern[str]:
    return re.compile(f"{_GAP}(?:{FOLLOWERS.get(keyword, '(?![.])')})")


def _stray(character: str, place: Place) -> RuleError:
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKC", character)
    if character in "'\"":
        return fault(place, f"This string does not end. Close it with {character} on the same line.")
    if character == "`":
        return fault(place, "This name does not end. Close it with a backtick on the same line.")
    if character == "/":
        return fault(place, "This comment does not end. Close it with `*/`.")
    if "QUOTATION MARK" in name:
        hint = "Replace curly quotes by straight ones: 'text'."
    elif unicodedata.category(character) == "Pd" or "MINUS" in name:
        hint = "Replace it by a plain `-`."
    elif plain != character and plain.isascii():
        hint = f"Replace it by a plain `{plain}`."
    elif not character.isprintable():
        hint = "It is invisible; remove it."
    else:
        hints = {
            "#": "Comments start with `//`.",
            "&": "Write `AND`, or `:A:B` for labels.",
            "!": "Write `<>` or `NOT`.",
        }
        hints |= {"^": "There are no powers; multiply, or use `sqrt`.", "$": "A parameter is written `$name`."}
        hints |= {"\u2260": "Write `<>`.", "\u2264": "Write `<=`.", "\u2265": "Write `>=`."}
        hint = hints.get(character, "Put text in quotes, and a name that holds it in backticks.")
    shown = f"`{character}`" if character.isprintable() else f"U+{ord(character):04X}"
    return fault(place, f"Unexpected character {shown}. {hint}")
