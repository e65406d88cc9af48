"""`TEST` statements to text. Parsing the text of a parsed one gives an equal one."""

from collections.abc import Sequence

from stream_engine.language.literals import write_duration, write_name, write_time, write_value
from stream_engine.language.syntax import Attribute, Constant, Variable
from stream_engine.language.testing import (
    Array,
    Datum,
    EdgeFact,
    Entry,
    Expectation,
    Fact,
    Message,
    Moment,
    NodeFact,
    Null,
    RuleTest,
    ValueFact,
)
from stream_engine.language.tokens import FOLLOWERS, KEYWORDS, TEST_WORDS


def format_test(test: RuleTest) -> str:
    """A step to a line, up to and with its `;`."""
    return "\n  ".join([f"TEST {write_name(test.name)}", *map(format_step, test.steps)]) + ";"


def format_step(step: Message | Expectation) -> str:
    facts = ", ".join(map(format_fact, step.facts))
    if isinstance(step, Message):
        words = [step.verb, facts]
    else:
        status, kind = _name((step.status or "").upper()), (step.kind or "").upper()
        words = ["EXPECT", "NOT" * step.negated, status, kind, _name(step.rule or ""), facts, _map(step.entries)]
    return " ".join(filter(None, [*words, _at(step.at)]))


def format_fact(fact: Fact) -> str:
    match fact:
        case NodeFact(node, labels):
            return f"({':'.join(map(write_name, (node, *labels)))})"
        case EdgeFact(src, label, dst, entries):
            inside = f"{write_name(label)} {_map(entries)}".rstrip()
            return f"({write_name(src)})-[:{inside}]->({write_name(dst)})"
        case ValueFact(node, attr, op, value):
            return _datum(Attribute(node, attr)) + (f" {op} {_datum(value)}" if value else "")


def _map(entries: Sequence[Entry]) -> str:
    return "{" + ", ".join(f"{write_name(one.name)}: {_datum(one.value)}" for one in entries) + "}" if entries else ""


def _datum(value: Datum | Attribute) -> str:
    match value:
        case Constant():
            return write_value(value.value)
        case Variable(node):
            return _name(node)
        case Attribute(node, attr):
            return f"{_name(node)}.{write_name(attr)}"
        case Null():
            return "null"
        case Array(elements):
            return f"[{', '.join(map(_datum, elements))}]"


def _at(moment: Moment | None) -> str:
    if moment is None:
        return ""
    return f"AT TIME '{write_time(moment.t_ms)}'" if moment.is_date else f"AT {write_duration(moment.t_ms)}"


def _name(name: str) -> str:
    """A name where a keyword could stand too."""
    is_keyword = KEYWORDS.get(name.upper()) in (*FOLLOWERS, *TEST_WORDS, "_NULL")
    return f"`{name}`" if is_keyword else name and write_name(name)
