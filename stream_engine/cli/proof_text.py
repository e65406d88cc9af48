"""An explanation as an indented tree. A step that has been shown is not expanded again."""

import json
import re
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

_VERBS = {
    "deduced": "deduced by",
    "asserted": "asserted against the given value by",
    "prediction": "predicted by",
    "term": "term of",
    "alert": "raised by",
    "denial": "by",
    "divergence": "by",
}
_NOTES = {"evidence": "as it was then", "circular": "deduced in the same cycle"}
_LEADS = {
    "let": "let",
    "value": "gives",
    "aggregate": "gives",
    "path": "along",
    "verdict": "with",
    "circular": "note:",
    "evidence": "note:",
}
_DEEPEST_INDENT = 30


def describe(answer: Json) -> Iterator[str]:
    steps = answer["proof"]["steps"]
    lines = list(_tree(steps))
    if "causes" in answer:
        causes = [f"  {_json(cause['update'])}  {cause['effect']}" for cause in answer["causes"]]
        causes = causes or ["  no update, but the passing of time or a change of rules"]
        lines = ["Before the batch:", *(f"  {line}" for line in lines), "Ended by:", *causes]
    return map(printable, lines)


def printable(text: str) -> str:
    """Names come from data, and may hold characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _tree(steps: list[Json]) -> Iterator[str]:
    expanded: set[int] = set()
    stack: list[tuple[int, int | str]] = [(0, 0)]
    while stack:
        depth, item = stack.pop()
        indent = "  " * min(depth, _DEEPEST_INDENT)
        if isinstance(item, str):
            yield indent + item
            continue
        step = steps[item]
        repeated = item in expanded and "premises" in step
        yield f"{indent}{_statement(step)}  [{'see above' if repeated else _reason(step)}]"
        if not repeated:
            expanded.add(item)
            below = [*step.get("premises", []), *map(_check, step.get("checks", []))]
            stack += [(depth + 1, part) for part in reversed(below)]


def _statement(step: Json) -> str:
    if "values" in step:
        values = _entries(step["values"])
        return f"ALERT {values}" if step["kind"] == "alert" else values or "a match"
    return "no value" if step["kind"] == "divergence" else fact_text(step["fact"] or {})


def fact_text(fact: Json) -> str:
    match fact:
        case {"src": src, "label": label, "dst": dst}:
            details = {name: fact[name] for name in ("t", "id", "model") if name in fact} | fact.get("attrs", {})
            return f"{src} -{label}-> {dst}" + "".join(f" {name}={_json(value)}" for name, value in details.items())
        case {"node": node, "attr": attr, "op": op, "other": other}:
            return f"{node}.{attr} {op} {fact_text(other)}"
        case {"node": node, "attr": attr, "op": op, "value": value}:
            return f"{node}.{attr} {op} {_json(value)}"
        case {"node": node, "attr": attr, "value": value}:
            return f"{node}.{attr} {'exists' if value is None else f'= {_json(value)}'}"
        case {"node": node, "attr": attr}:
            return f"{node}.{attr}"
        case {"node": node, "same": other}:
            return f"{node} is {other}"
        case {"node": node, "label": label}:
            return f"{node}:{label}"
        case {"node": node}:
            return f"{node} exists"
    return "FALSE"


def _reason(step: Json) -> str:
    kind: str = step["kind"]
    if kind not in _VERBS or not step["rule"]:
        return _NOTES.get(kind, kind)
    at = f" at {step['at']}" if "at" in step else ""
    match = ", ".join(f"{var}={node}" for var, node in step["match"].items())
    return f"{_VERBS[kind]} {step['rule']}{at}{match and f' with {match}'}"


def _check(check: Json) -> str:
    """The value of an aggregate is told by its start, since the line has all of its subpattern already."""
    values = check.get("values", {})
    short = {re.sub(r" \{.*\}", " {...}", text): value for text, value in values.items()}
    notes = [f"counted {check['count']:,}"] if "count" in check else []
    notes += [_entries(short if len(short) == len(values) else values)] if values else []
    return f"{_LEADS.get(check['kind'], 'where')} {check['text']}" + (f"  [{', '.join(notes)}]" if notes else "")


def _entries(values: Json) -> str:
    return ", ".join(f"{name} = {_json(value)}" for name, value in values.items())


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
