"""Records as lines for people to read."""

import json
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.text import Text

MAX_ALIKE = 5
"""How many records of one status and rule are shown, of those that arrive together. The rest are only counted."""

HEADINGS = {
    "deduced": ("deduced", "cyan"),
    "invalidated": ("invalidated", "yellow"),
    "open": ("predicted", "blue"),
    "fulfilled": ("came true", "bold green"),
    "expired": ("expired", "dim"),
    "retracted": ("retracted", "yellow"),
    "raised": ("violation", "bold red"),
    "alert": ("ALERT", "bold white on red"),
    "cleared": ("cleared", "green"),
    "rejected": ("rejected", "bold red"),
    "late": ("late", "magenta"),
}
"""The word and the style for each status, or kind of record that has none. A raised alert goes by its kind."""

_REASONS = {"superseded": "something else took its place", "unsupported": "nothing supports it now"}


class Display:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._counts: Counter[str] = Counter()

    def show(self, values: Sequence[bytes]) -> None:
        lines, alike = [], Counter[tuple[str, str | None]]()
        for record in map(json.loads, values):
            status, rule = _status(record), record.get("rule")
            self._counts[status] += 1
            alike[status, rule] += 1
            if alike[status, rule] <= MAX_ALIKE:
                lines.append(Text.assemble((time.strftime("%H:%M:%S  "), "dim"), describe(record)))
        if hidden := len(values) - len(lines):
            lines.append(Text(f"{'':10}... and {hidden:,} more like these", "dim"))
        if lines:
            self._console.print(Text("\n").join(lines), soft_wrap=True)

    def totals(self) -> Text:
        counts = [
            Text(f"{self._counts[status]:,} {word}", style)
            for status, (word, style) in HEADINGS.items()
            if self._counts[status]
        ]
        return Text(", ").join(counts) or Text("No records yet")


def describe(record: Mapping[str, Any]) -> Text:
    word, style = HEADINGS[_status(record)]
    subject, remark = _subject(record), _remark(record)
    if record.get("graph") not in (None, "default"):
        remark = f"{remark} (graph {record['graph']})"
    return Text.assemble(
        (word, style), " " * (13 - len(word)), f"{_printable(subject):<40}  ", (_printable(remark), "dim")
    )


def _status(record: Mapping[str, Any]) -> str:
    status = str(record.get("status") or record["kind"])
    return "alert" if (record["kind"], status) == ("alert", "raised") else status


def _subject(record: Mapping[str, Any]) -> str:
    fact = record.get("fact") or record.get("trigger")
    if fact is None and "match" in record:
        return ", ".join(f"{variable} = {node}" for variable, node in record["match"].items())
    if fact is None:
        return str(record["input"])[:200]
    if "src" in fact:
        return f"{fact['src']} -{fact['label']}-> {fact['dst']} {_entries(fact.get('attrs', {}))}".rstrip()
    attribute = f"{fact['node']}.{fact['attr']}"
    if "value" not in fact:
        return attribute
    return f"{attribute} should have a value" if fact["value"] is None else f"{attribute} = {_value(fact['value'])}"


def _remark(record: Mapping[str, Any]) -> str:
    if record["kind"] == "alert":
        return f"{record['rule']} {_entries(record['values'])}"
    if record.get("reason") == "diverges":
        return f"{record['rule']}, whose value improves for ever"
    if "values" in record:
        return "is both " + " and ".join(map(_value, record["values"]))
    if _status(record) == "open":
        window = datetime.fromisoformat(record["to"]) - datetime.fromisoformat(record["at"])
        return f"{record['rule']}, within {window.total_seconds():g} s"
    if record["kind"] == "late":
        return f"the watermark is at {record['watermark']}"
    return str(_REASONS.get(record.get("reason", "")) or record.get("rule") or record.get("reason", ""))


def _entries(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in values.items())


def _value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _printable(text: str) -> str:
    """Anyone may send updates, so names must not carry escape sequences to the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
