"""Why a message does not fit the model, in words. Only rejected and unusual messages come this way."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.models import (
    MAX_ATTRS,
    MAX_ELEMENTS,
    MAX_FURTHER_LABELS,
    MAX_GRAPH_CHARS,
    MAX_NAME_CHARS,
    MAX_TEXT_CHARS,
    Update,
)

FIELDS = Update.__struct_fields__
OPS = ("insert", "delete", "tick")
USUAL_NAMES = {
    "src": ("source", "from", "sender", "subject", "head"),
    "dst": ("target", "to", "receiver", "recipient", "object", "tail", "dest", "destination"),
    "label": ("relation", "type", "predicate", "rel"),
    "t": ("time", "timestamp", "ts", "date", "datetime"),
    "attrs": ("attributes", "properties", "props"),
    "op": ("operation",),
}
"""What else people call each field."""
FIELD_OF = {name: field for field, names in USUAL_NAMES.items() for name in names} | {name: name for name in FIELDS}
LONGEST_INTEGER = 10 ** (MAX_NAME_CHARS - 1)
TOO_LONG = f"an id or a label is longer than the limit of {MAX_NAME_CHARS:,} characters."
TOO_DEEP = "the message is nested too deeply. The deepest is an array of updates whose `attrs` hold flat arrays."


def parse_strictly(data: bytes) -> Any:
    """Parse JSON, and say what is wrong if it is broken or repeats a key."""
    try:
        return json.loads(data.decode(), object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise InputError(
            f"byte {error.start + 1} is not UTF-8. Write JSON in UTF-8; for a file, --encoding names another."
        ) from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        raise InputError(f"not JSON: {cause[0].lower()}{cause[1:]} at character {error.pos + 1}.") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError("a number has thousands of digits. Send it as a string.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"the key {quoted(name)} occurs twice in one object. Keep one.")
        fields[name] = value
    return fields


def first_fault(message: Any) -> str | None:
    """The first thing in a parsed message that the model does not allow."""
    if not isinstance(message, list | tuple):
        return next(_update_faults(message), None)
    faults = (in_array(place, fault) for place, update in enumerate(message) for fault in _update_faults(update))
    return next(faults, None)


def in_array(place: int, fault: object) -> str:
    return f"update {place + 1} of the array: {fault}"


def quoted(name: object) -> str:
    """A user's word, made short and safe to print on one line."""
    text = name if isinstance(name, str) else _kind(name)
    return f"`{repr(text[:60])[1:-1]}{'...' * (len(text) > 60)}`"


def _update_faults(update: Any) -> Iterator[str]:
    if not isinstance(update, dict):
        yield f"an update is a JSON object, not {_kind(update)}."
        return
    for field, value in update.items():
        if field not in FIELDS:
            yield f"unknown field {quoted(field)}.{_nearest_field(field)}"
        elif value is None:
            continue
        elif field == "op":
            if not isinstance(value, str) or value not in OPS:
                hint = did_you_mean(value[:60], OPS) if isinstance(value, str) else ""
                yield f"`op` must be insert, delete or tick, not {quoted(value)}.{hint}"
        elif field == "attrs":
            yield from _attrs_faults(value)
        elif field == "labels":
            yield from labels_faults(value)
        elif field == "t":
            if isinstance(value, str):
                yield from _text_faults("`t`", value, MAX_NAME_CHARS)
            elif type(value) not in (int, float) or (isinstance(value, float) and not math.isfinite(value)):
                yield f"`t` must be an ISO 8601 string or a number, not {_kind(value)}."
        elif field != "graph":
            yield from _id_faults(f"`{field}`", value)
        elif isinstance(value, str):
            yield from _name_faults("`graph`", value, MAX_GRAPH_CHARS)
        else:
            yield f"`graph` must be a string, not {_kind(value)}."


def _id_faults(what: str, value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from _name_faults(what, value, MAX_NAME_CHARS)
    elif type(value) is not int:
        yield f"{what} must be a string or an integer, not {_kind(value)}."
    elif abs(value) >= LONGEST_INTEGER:
        yield TOO_LONG


def labels_faults(labels: Any) -> Iterator[str]:
    if not isinstance(labels, list | tuple):
        yield f"`labels` must be an array of names, not {_kind(labels)}. The main label goes in `label`."
        return
    if len(labels) > MAX_FURTHER_LABELS:
        yield f"`labels` has {len(labels):,} names, and the limit is {MAX_FURTHER_LABELS}."
    for place, label in enumerate(labels, 1):
        yield from _id_faults(f"element {place} of `labels`", label)


def undeclared(label: str, inputs: Collection[str]) -> str | None:
    """Why producers may not send an edge with this label, if `inputs` lacks it."""
    if label in inputs:
        return None
    remedy = did_you_mean(label[:200], inputs) or " If producers may send it, add it there."
    return f"the edge label {quoted(label)} is not in the `INPUT` of the rules.{remedy}"


def _nearest_field(name: object) -> str:
    word = name[:60].casefold() if isinstance(name, str) else ""
    # Likeness says little about one letter, and there are many usual names to be like by chance.
    if len(word) == 2 and "t" in word and word not in FIELD_OF:
        word = "t"
    usual = get_close_matches(word, FIELD_OF, n=1, cutoff=0.8)
    hint = f" Did you mean `{FIELD_OF[usual[0]]}`?" if usual else did_you_mean(word, FIELDS)
    return hint or f" Attributes go inside `attrs`; the fields are {', '.join(FIELDS)}."


def _attrs_faults(attrs: Any) -> Iterator[str]:
    if not isinstance(attrs, dict):
        yield f"`attrs` must be an object, not {_kind(attrs)}."
        return
    if len(attrs) > MAX_ATTRS:
        yield f"`attrs` has {len(attrs):,} attributes, and the limit is {MAX_ATTRS:,}."
    for name, value in attrs.items():
        if not isinstance(name, str):
            yield f"an attribute's name must be a string, not {_kind(name)}."
            continue
        yield from _name_faults("an attribute's name", name, MAX_NAME_CHARS)
        what = f"the attribute {quoted(name)}"
        if isinstance(value, list | tuple):
            yield from array_faults(what, value)
        elif isinstance(value, str | int | float):
            yield from _scalar_faults(what, value, "Send a finite number, or null.")
        elif value is not None:
            kinds = "a string, a number, a boolean, a flat array or null"
            yield f"{what} must be {kinds}, not {_kind(value)}. Values do not nest."


def array_faults(what: str, array: Collection[Any]) -> Iterator[str]:
    if len(array) > MAX_ELEMENTS:
        yield f"{what} has {len(array):,} elements, and the limit is {MAX_ELEMENTS:,}."
    for place, element in enumerate(array, 1):
        if isinstance(element, str | int | float) and not isinstance(element, bool):
            yield from _scalar_faults(f"element {place} of {what}", element, "Send a finite number.")
        else:
            yield f"element {place} of {what} is {_kind(element)}. An array holds only strings and numbers."


def _scalar_faults(what: str, value: str | int | float, if_not_finite: str) -> Iterator[str]:
    if isinstance(value, str):
        yield from _text_faults(what, value, MAX_TEXT_CHARS)
    elif isinstance(value, int):
        if not -(2**63) <= value < 2**63:
            yield f"{what} does not fit in 64 bits. Send it as a string."
    elif not math.isfinite(value):
        yield f"{what} is {_kind(value)}. {if_not_finite}"


def refuse_sets(message: Any) -> None:
    """Python iterates over a set in an order that differs from run to run, so it cannot stand for an array."""
    for update in message if isinstance(message, list | tuple) else [message]:
        attrs = update.get("attrs") if isinstance(update, Mapping) else None
        for name, value in attrs.items() if isinstance(attrs, Mapping) else ():
            if isinstance(value, set | frozenset):
                raise InputError(f"the attribute {quoted(name)} is a set, which has no order. Give it as sorted(...).")


def _name_faults(what: str, name: str, max_chars: int) -> Iterator[str]:
    if not name:
        yield f"{what} is empty."
    yield from _text_faults(what, name, max_chars)


def _text_faults(what: str, text: str, max_chars: int) -> Iterator[str]:
    if len(text) > max_chars:
        yield f"{what} has {len(text):,} characters, and the limit is {max_chars:,}."
    try:
        text.encode()
    except UnicodeEncodeError as error:
        yield f"{what} holds half of a surrogate pair, at character {error.start + 1}. Send whole characters."


def _kind(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else "infinite" if math.isinf(value) else f"the decimal number {value}"
    kinds = {bool: "a boolean", int: "an integer", str: "a string", list: "an array", dict: "an object"}
    return "null" if value is None else kinds.get(type(value), f"a Python {type(value).__name__}")
