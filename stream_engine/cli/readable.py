"""Records and rows as a table for people to read."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from rich.cells import cell_len

from stream_engine.cli.proof_text import fact_text, printable
from stream_engine.formats.messages.models import DEFAULT_GRAPH

WIDEST = 48
"""A longer cell pushes the rest of its line along, and widens no column. Nothing is cut."""


class Readable:
    """Rows are shown as they come. So the header is repeated when a column widens, or is first used."""

    def __init__(self) -> None:
        self._widths: dict[str, int] = {}

    def records(self, lines: bytes) -> str:
        """JSON Lines of records. Any other line, as a topic may hold, is shown as it is."""
        rows = [_record_row(line) for line in lines.splitlines()]
        return self.rows(rows, ("graph", "batch", "status", "rule", "fact", "at", "details"))

    def rows(self, rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> str:
        if not rows:
            return ""
        texts = [{name: printable(_text(row.get(name))) for name in names} for row in rows]
        shown = [name for name in names if name in self._widths or any(row[name] for row in texts)]
        widths = dict.fromkeys(shown, 0)
        for name in shown[:-1]:
            sizes = (size for row in texts if (size := cell_len(row[name])) <= WIDEST)
            widths[name] = max(self._widths.get(name, 0), cell_len(printable(name)), *sizes)
        lines = [_line(row, widths) for row in texts]
        if widths != self._widths:
            header = _line({name: printable(name) for name in shown}, widths)
            lines.insert(0, f"\n{header}" if self._widths else header)
            self._widths = widths
        return "".join(f"{line}\n" for line in lines)


def _line(row: Mapping[str, str], widths: Mapping[str, int]) -> str:
    return "  ".join(row[name] + " " * (width - cell_len(row[name])) for name, width in widths.items()).rstrip()


def _text(cell: Any) -> str:
    match cell:
        case None:
            return ""
        case str():
            return cell
        case {"src": str(), "label": str(), "dst": str()} | {"node": str(), "attr": str()}:
            return fact_text(cell)
    return msgspec.json.encode(cell).decode()


def _record_row(line: bytes) -> dict[str, Any]:
    try:
        record = msgspec.json.decode(line)
        return {
            "graph": None if record["graph"] == DEFAULT_GRAPH else record["graph"],
            "batch": record["batch"],
            "status": record.get("status", record["kind"]),
            "rule": record.get("rule"),
            "fact": _text(_subject(record)),
            "at": record.get("at"),
            "details": "; ".join(_details(record)),
        }
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {"details": line.decode(errors="backslashreplace")}


def _subject(record: Mapping[str, Any]) -> Any:
    if record["kind"] == "alert":
        return {name: part for name, part in record["trigger"].items() if name != "t"}
    return record["input"] if record["kind"] == "late" else record.get("fact")


def _details(record: Mapping[str, Any]) -> list[str]:
    if record["kind"] == "alert":
        return _of_alert(record)
    details = []
    if record.get("status") == "open":
        details.append(f"until {record['to']}")
        if record["confidence"] is not None:
            details.append(f"confidence {record['confidence']}")
    if record.get("match"):
        details.append(", ".join(f"{variable}={node}" for variable, node in record["match"].items()))
    if "source" in record:
        details.append(", ".join(f"{name} {part}" for name, part in record["source"].items()))
    if "reason" in record:
        details.append(record["reason"])
    if record.get("model_agrees") is False:
        details.append("the model disagrees")
    return details + [f"{name} {_text(record[name])}" for name in ("values", "watermark") if name in record]


def _of_alert(record: Mapping[str, Any]) -> list[str]:
    values = ", ".join(f"{name}={'null' if one is None else _text(one)}" for name, one in record["values"].items())
    evidence = f"evidence {record['evidence_count']:,}" if "evidence_count" in record else ""
    return [part for part in (values, "late" * record.get("late", False), evidence) if part]
