"""Cuts rule text into the terminals of `grammar.lark`."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple, TypeVar

from stream_engine.errors import RuleError
from stream_engine.language.literals import NUMBER, is_word
from stream_engine.language.syntax import Place

T = TypeVar("T")

END = "$END"
KEYWORDS = {
    terminal.lstrip("_"): terminal
    for terminal in (
        *("_RULE", "_MATCH", "_WHERE", "_DEDUCE", "_ON", "_PREDICT", "_WITHIN", "_CONFIDENCE", "_BY", "_KEEP", "_FOR"),
        *("_MODEL", "_OF", "_AND", "_OR", "_IN", "_IS", "_NULL", "NOT", "EXISTS", "COUNT", "TIME", "TRUE", "FALSE"),
        *("_PRIVATE", "_RETURN", "_AS"),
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
}

_GAP = r"(?:\s+|//[^\r\n]*)*+"
_LETTER = r"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f\s]"
_WORD = rf"{_LETTER}(?:{_LETTER}|[0-9])*+"
_TOKEN = re.compile(
    rf"""{_GAP}(?:
      (?P<WORD>{_WORD})
    | (?P<TAIL>-\s*+\[) | (?P<LEFT_ARROW><-\s*+\[) | (?P<RIGHT_ARROW>\]\s*+->) | (?P<LINE>\]\s*+-)
    | (?P<LEAST>{-(2**63)}\b(?!\.))  # Without its sign it would not fit in 64 bits.
    | (?P<SYMBOL>[][(){{}},:;.|=+*/-])
    | (?P<COMPARISON><>|!=|[<>]=?)
    | (?P<DURATION>(?>{NUMBER})(?:[ \t]+(?i:ms|[smhdw])\b|{_WORD}))
    | (?P<NUMBER>{NUMBER})
    | (?P<STRING>'(?:[^'\\\r\n]|\\.|'')*+'|"(?:[^"\\\r\n]|\\.|"")*+")
    | (?P<NAME>`(?:[^`\r\n]|``)*+`)
    | (?P<STRAY>.)
    | (?P<END>\Z)
    )""",
    re.VERBOSE,
)
_LINE_END = re.compile(r"\r\n?|\n|\Z")

# Where the grammar takes both a name and one of these keywords, what follows the word decides.
_FOLLOWERS = {
    "_WITHIN": re.compile(rf"{_GAP}\["),
    "NOT": re.compile(rf"{_GAP}(?:{_LETTER}|\((?!{_GAP}(?:{_WORD}|`[^`]*`){_GAP},))"),
    "EXISTS": re.compile(rf"{_GAP}(?:\{{|\({_GAP}\()"),
    "COUNT": re.compile(rf"{_GAP}[({{]"),
    "TIME": re.compile(rf"{_GAP}['\"]"),
    "TRUE": re.compile(rf"{_GAP}(?![.(])"),
    "FALSE": re.compile(rf"{_GAP}(?![.(])"),
}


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
    for found in _TOKEN.finditer(text):
        kind = found.lastgroup or END
        # The end of the text is placed right after the last token, where something may be missing.
        start = found.start() if kind == "END" else found.start(kind)
        while start >= next_line_start:
            line, line_start, next_line_start = line + 1, next_line_start, next(line_starts)
        written, place = found[kind], Place(line, start - line_start + 1)
        if kind == "SYMBOL":
            kind = SYMBOLS[written]
        elif kind == "WORD":
            if not is_word(written):
                offset = next(at for at in range(len(written)) if not is_word(written[:at][:1] + written[at]))
                raise _stray(written[offset], Place(line, place.column + offset))
            keyword = KEYWORDS.get(written.upper()) if written.isascii() else None
            kind = keyword if keyword and _is_keyword(keyword, expected(), text, found.end()) else "NAME"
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
    return "NAME" not in expected or bool(_FOLLOWERS[keyword].match(text, end))


def _stray(character: str, place: Place) -> RuleError:
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKC", character)
    if character in "'\"":
        return fault(place, f"This string does not end. Close it with {character} on the same line.")
    if character == "`":
        return fault(place, "This name does not end. Close it with a backtick on the same line.")
    if "QUOTATION MARK" in name:
        hint = "Replace curly quotes by straight ones: 'text'."
    elif unicodedata.category(character) == "Pd" or "MINUS" in name:
        hint = "Replace it by a plain `-`."
    elif plain != character and plain.isascii():
        hint = f"Replace it by a plain `{plain}`."
    elif not character.isprintable():
        hint = "It is invisible; remove it."
    else:
        hints = {"#": "Comments start with `//`.", "&": "Write `AND`.", "!": "Write `<>` or `NOT EXISTS`."}
        hints |= {"\u2260": "Write `<>`.", "\u2264": "Write `<=`.", "\u2265": "Write `>=`."}
        hint = hints.get(character, "Put text in quotes, and a name that holds it in backticks.")
    shown = f"`{character}`" if character.isprintable() else f"U+{ord(character):04X}"
    return fault(place, f"Unexpected character {shown}. {hint}")
