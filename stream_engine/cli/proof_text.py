"""An explanation as an indented tree. A step that has been shown is not expanded again."""

import json
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

_VERBS = {
    "deduced": "deduced by",
    "asserted": "asserted against the given value by",
    "prediction": "predicted by",
    "denial": "by",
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
        yield f"{indent}{fact_text(step['fact'] or {})}  [{'see above' if repeated else _reason(step)}]"
        if not repeated:
            expanded.add(item)
            below = [*step.get("premises", []), *map(_check, step.get("checks", []))]
            stack += [(depth + 1, part) for part in reversed(below)]


def fact_text(fact: Json) -> str:
    match fact:
        case {"src": src, "label": label, "dst": dst}:
            details = {name: fact[name] for name in ("t", "id") if name in fact} | fact.get("attrs", {})
            return f"{src} -{label}-> {dst}" + "".join(f" {name}={_json(value)}" for name, value in details.items())
        case {"node": node, "attr": attr, "value": value}:
            return f"{node}.{attr} {'exists' if value is None else f'= {_json(value)}'}"
        case {"node": node, "attr": attr}:
            return f"{node}.{attr}"
        case {"node": node, "label": label}:
            return f"{node}:{label}"
        case {"node": node}:
            return f"{node} exists"
    return "FALSE"


def _reason(step: Json) -> str:
    kind: str = step["kind"]
    if kind not in _VERBS:
        return kind
    at = f" at {step['at']}" if "at" in step else ""
    match = ", ".join(f"{var}={node}" for var, node in step["match"].items())
    return f"{_VERBS[kind]} {step['rule']}{at}{match and f' with {match}'}"


def _check(check: Json) -> str:
    return f"where {check['text']}" + (f"  [counted {check['count']:,}]" if "count" in check else "")


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
