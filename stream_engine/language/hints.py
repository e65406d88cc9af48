"""Words for a syntax error: what was found, what could stand there, and what the writer probably meant."""

from collections.abc import Collection, Sequence
from itertools import pairwise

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
_AFTER_VALUE = (
    *("PLUS", "MINUS", "STAR", "SLASH", "PERCENT", "BARS", "COMPARISON", "_EQUALS", "MATCHES", "OPEN", "_DOT"),
    *("_COLON", "_BRACE", "NOT", "IN", "_IS", "STARTS", "ENDS", "CONTAINS"),
)
_NOT_OURS = {
    "WITH": "There is no `WITH`. Name values with `LET`; to filter on a count, write `WHERE COUNT(v) { ... } > 1`.",
    "OPTIONAL": "There is no `OPTIONAL MATCH`. Use `EXISTS { ... }`, or an aggregate such as `COUNT(*) { ... }`.",
    "UNWIND": "There is no `UNWIND`. Test a value with `IN`.",
    "UNION": "There is no `UNION`. Join conditions with `OR`, and labels with `|`.",
    "CALL": "There is no `CALL`. For a value over a subpattern, write the likes of `SUM(e.amount) { ... }`.",
    "GROUP": "Leave out `GROUP BY`: the columns with no aggregate are the groups.",
    "HAVING": "To filter on an aggregate, give it a subpattern in `WHERE`, as in `COUNT(v) { ... } > 1`.",
    "NULLS": "The place of missing values cannot be chosen. Order by `x.a IS NULL` first.",
    "FILTER": "Write `WHERE`.",
    **dict.fromkeys(("SKIP", "OFFSET"), "Rows cannot be skipped. Order them, and start after the last one in `WHERE`."),
    **dict.fromkeys(
        ("CREATE", "MERGE", "SET", "DELETE", "DETACH", "REMOVE", "INSERT"),
        "The graph changes only by messages, and by what rules `DEDUCE`.",
    ),
}
_NOT_OUR_OPERATORS = {
    "XOR": "Write `(a) <> (b)`.",
    "BETWEEN": "Write `1 <= x.n <= 5`.",
    "LIKE": "Write `STARTS WITH`, `ENDS WITH`, `CONTAINS` or `=~`.",
}
NOT_OUR_FUNCTIONS = {
    **dict.fromkeys(("id", "elementid"), "Write `x.id`."),
    "labels": "Test a label with `x:Label`.",
    "type": "Give the labels in the pattern, as in `-[e:a|b]->`. A query that returns `e` shows its label.",
    "collect": "Return a row for each value, or count them with `COUNT(DISTINCT ...)`.",
    **dict.fromkeys(("keys", "properties"), "Name the attributes one by one."),
    **dict.fromkeys(("startnode", "endnode"), "Name the ends in the pattern."),
    **dict.fromkeys(("left", "right"), "Use `substring(text, start, length)`."),
    "concat": "Join texts with `||`.",
    "contains": "Write `a CONTAINS b`.",
    "duration": "Write a duration as `90s`, `1.5h` or `7d`.",
    **dict.fromkeys(("all", "any", "none"), "Test an array with `IN`, and a path as in `-[e*1..5 WHERE e.a > 0]->`."),
}
_STATEMENTS = ("RULE", "KEEP", "MODEL", "PRIVATE", "INPUT", "TEST")
_LONGEST_QUOTE = 40


def syntax_error(found: Token, expected: Collection[str], before: Sequence[Token]) -> RuleError:
    """The error for `found`, after the tokens `before` it in its statement."""
    written = " ".join(found.text.split())
    quoted = written if len(written) <= _LONGEST_QUOTE else written[:_LONGEST_QUOTE] + "..."
    what = "The text ends too soon" if found.type == END else f"Unexpected `{quoted}`"
    return fault(found.place, f"{what}. Expected {_options(expected)}.{_hint(found, expected, before)}")


def _options(expected: Collection[str]) -> str:
    if "STRING" in expected and "NUMBER" in expected:
        return "a value" if "NAME" in expected else "a constant"
    hidden = _AFTER_VALUE if "SLASH" in expected else ()
    options = ["an operator"] if hidden else []
    options += (shown for terminal, shown in _SHOWN.items() if terminal in expected and terminal not in hidden)
    return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))


def _hint(found: Token, expected: Collection[str], before: Sequence[Token]) -> str:
    word = found.text.upper()
    last = before[-1] if before else found
    if "_SEMICOLON" in expected and END not in expected and word in ("", *_STATEMENTS):
        return f" Is the `;` missing on line {last.place.line}?"
    if (called := _open_call(before)).lower() in NOT_OUR_FUNCTIONS:
        return f" There is no function `{called}`. {NOT_OUR_FUNCTIONS[called.lower()]}"
    if called.lower() == "entity" and set(expected) == {"_COMMA"}:
        return " A head sets an attribute of a node. Match the one that names the entity: `golden.id = entity(x)`."
    return _on_clause(word, expected) or _on_symbol(word, expected, last) or _on_word(found, expected, before)


def _open_call(before: Sequence[Token]) -> str:
    """The name before the innermost parenthesis that is still open, if there is one."""
    names = [""]
    for earlier, token in pairwise(before):
        if token.type == "OPEN":
            names.append(earlier.text if earlier.type == "NAME" else "")
        elif token.type == "_CLOSE":
            names.pop()
    return names[-1]


def _on_clause(word: str, expected: Collection[str]) -> str:
    if word in ("GIVEN", "EXPECT", "DELETE", "TICK") and "_TEST" in expected:
        return " A `;` ends a TEST, so it stands only after the last step."
    if word in ("PREDICT", "ALERT") and "_DEDUCE" in expected:
        return f" A rule with {word} starts with its trigger: write `ON (x)-[:label]->(y)` before `MATCH`."
    if word == "DEDUCE" and "_PREDICT" in expected:
        return " A DEDUCE rule has no trigger: write `MATCH` for `ON`."
    if word == "RETURN" and "_END_BRACE" in expected:
        return " A subpattern has no RETURN: end it here."
    if word in ("ORDER", "LIMIT") and "_RETURN" in expected:
        return f" `{word}` goes after `RETURN`."
    if word == "ONCE" and "_SEMICOLON" in expected:
        return " `ONCE PER` goes right after an alert's values, before `GRACE`."
    if word in ("CONFIDENCE", "WITHIN") and "_GRACE" in expected:
        return " An alert says that something has happened, so it has no window and no confidence."
    is_between_clauses = "_MATCH" in expected or END in expected
    return f" {_NOT_OURS[word]}" if is_between_clauses and word in _NOT_OURS else ""


def _on_symbol(word: str, expected: Collection[str], last: Token) -> str:
    if "TAIL" in expected and "GIVEN" in expected and word[:1] in ("-", "<"):
        return " In a test, an edge has one label and a direction, as in `-[:label]->`."
    if "TAIL" in expected and word in ("-", "<"):
        return " An edge is written `-[:label]->`, `<-[:label]-` or `-->`."
    if last.type == "_EQUALS" and word == "=":
        return " Compare with a single `=`."
    if last.type in ("_MATCH", "_COMMA") and list(expected) == ["OPEN"] and word.isidentifier():
        return " A path starts with a node, and has no name of its own. Name its edges: `(a)-[e:knows*1..5]->(b)`."
    if word == "[" and "STRING" in expected:
        return " A list stands only after `IN`."
    if word == "[" and "SLASH" in expected:
        return " An array takes no index. `IN` and `size` read it."
    if word in ("(", ".") and "SLASH" in expected:
        return " The name of a function has no dot, and an attribute has no parts."
    if word == "." and "NUMBER" in expected:
        return " A number starts with a digit, as in `0.5`."
    if word == "{" and ("SLASH" in expected or "STRING" in expected):
        return " A map is not a value. Give each value by itself."
    if word == "(" and "TAIL" in expected:
        return " Put a `,` or an edge between two nodes. Only an edge repeats, as in `-[:knows]->{1,3}`."
    if word == "/" and "_RULE" in expected:
        return " Comments start with `//`."
    return ""


def _on_word(found: Token, expected: Collection[str], before: Sequence[Token]) -> str:
    word = found.text.upper()
    if found.type == "NUMBER" and "DURATION" in expected:
        return f" Add a unit, as in `{found.text[:_LONGEST_QUOTE]}d`."
    if word in _NOT_OUR_OPERATORS and "SLASH" in expected:
        return f" {_NOT_OUR_OPERATORS[word]}"
    if word == "IS" and "_COLON" in expected:
        return " A label follows a colon, as in `(x:Person)`."
    if (
        found.type == "NAME"
        and len(word) > 1
        and (keyword := did_you_mean(word, (k for k in KEYWORDS if KEYWORDS[k] in expected)))
    ):
        return keyword
    if found.type == "NAME" and "STRING" in expected:
        return " Put text in quotes. Only constants can stand here."
    if len(before) > 1 and before[-1].type == "NAME" and before[-2].type in ("_RULE", "_COLON", "_BAR"):
        return (
            " A name with spaces or punctuation goes in backticks." if found.type in ("NAME", "MINUS", "_DOT") else ""
        )
    return " A name like this goes in backticks." if "NAME" in expected and word[:1].isdigit() else ""
