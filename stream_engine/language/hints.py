"""Words for a syntax error: what was found, what could stand there, and what the writer probably meant."""

from collections.abc import Collection, Sequence

from stream_engine.errors import RuleError, did_you_mean
from stream_engine.language.tokens import END, KEYWORDS, SYMBOLS, Token, fault

_SHOWN = {
    "NAME": "a name",
    "NUMBER": "a number",
    "DURATION": "a duration",
    "STRING": "a string",
    "COMPARISON": "a comparison",
    "TAIL": "`-[`",
    "LEFT_ARROW": "`<-[`",
    "RIGHT_ARROW": "`]->`",
    "LINE": "`]-`",
    **{terminal: f"`{written}`" for written, terminal in (KEYWORDS | SYMBOLS).items()},
    END: "the end",
}
_LONGEST_QUOTE = 40


def syntax_error(found: Token, expected: Collection[str], before: Sequence[Token]) -> RuleError:
    """The error for `found`, after the tokens `before` it in its statement."""
    written = " ".join(found.text.split())
    quoted = written if len(written) <= _LONGEST_QUOTE else written[:_LONGEST_QUOTE] + "..."
    what = "The text ends too soon" if found.type == END else f"Unexpected `{quoted}`"
    return fault(found.place, f"{what}. Expected {_options(expected)}.{_hint(found, expected, before)}")


def _options(expected: Collection[str]) -> str:
    if "STRING" in expected and "NUMBER" in expected:
        return "a condition" if "EXISTS" in expected else "a value" if "NAME" in expected else "a constant"
    hidden = {"PLUS", "MINUS", "STAR", "SLASH"} if "SLASH" in expected else set()
    options = [shown for terminal, shown in _SHOWN.items() if terminal in expected and terminal not in hidden]
    return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))


def _hint(found: Token, expected: Collection[str], before: Sequence[Token]) -> str:
    word = found.text.upper()
    last = before[-1] if before else found
    if "_SEMICOLON" in expected and word in ("", "RULE", "KEEP", "MODEL", "PRIVATE"):
        return f" Is the `;` missing on line {last.place.line}?"
    if word == "PREDICT" and "_DEDUCE" in expected:
        return " A PREDICT rule starts with its trigger: write `ON (x)-[:label]->(y)` before `MATCH`."
    if word == "DEDUCE" and "_PREDICT" in expected:
        return " A DEDUCE rule has no trigger: write `MATCH` for `ON`."
    if any(token.type == "_RETURN" for token in before):
        return " A query can end in `RETURN COUNT(*) AS n`. Without that, it gives its named nodes and edges."
    if "TAIL" in expected and word in ("-", "<"):
        return " An edge has brackets, as in `-[:label]->` or `-[]->`."
    if last.type == "NAME" and word == "{" and "_CLOSE" in expected:
        return " Test attributes in `WHERE`."
    if last.type == "NOT" and "EXISTS" in expected:
        return " `NOT` goes only with `EXISTS` and `IS NOT NULL`; turn the comparison round instead."
    if last.type == "_EQUALS" and word == "=":
        return " Compare with a single `=`."
    if word == "*" and "RIGHT_ARROW" in expected:
        return " For paths of any length, write a recursive DEDUCE rule."
    if word == "/" and "_RULE" in expected:
        return " Comments start with `//`."
    if found.type == "NUMBER" and "DURATION" in expected:
        return f" Add a unit, as in `{found.text[:_LONGEST_QUOTE]}d`."
    if found.type == "NAME" and (keyword := did_you_mean(word, (k for k in KEYWORDS if KEYWORDS[k] in expected))):
        return keyword
    if found.type == "NAME" and "STRING" in expected:
        return " Put text in quotes."
    if last.type == "NAME" and len(before) > 1 and before[-2].type in ("_RULE", "_COLON", "_BAR"):
        return (
            " A name with spaces or punctuation goes in backticks." if found.type in ("NAME", "MINUS", "_DOT") else ""
        )
    return " A name like this goes in backticks." if "NAME" in expected and word[:1].isdigit() else ""
