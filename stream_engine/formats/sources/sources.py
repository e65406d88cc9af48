"""Sources: existing topics whose events a mapping turns into updates."""

import json
import tomllib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.faults import parse_strictly, quoted
from stream_engine.formats.sources.debezium import NEEDS_OLD_ROW, Change, read_change
from stream_engine.formats.sources.mappings import (
    EdgeMapping,
    Event,
    FieldMapping,
    NodeMapping,
    NullFieldError,
    Text,
    Update,
    read_field,
)


class TopicSource(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")
    format: Literal["json", "debezium"] = "json"
    graph: Text | None = None
    node: list[NodeMapping] = []
    edge: list[EdgeMapping] = []

    @cached_property
    def mappings(self) -> list[FieldMapping]:
        return [*self.node, *self.edge]

    @cached_property
    def fields(self) -> list[str]:
        read = {field for mapping in self.mappings for field in mapping.fields}
        return sorted(read.union(self.graph.fields if self.graph else ()))

    @model_validator(mode="after")
    def _has_sound_mappings(self) -> Self:
        if not self.mappings:
            raise ValueError("it maps nothing. Add a [[source.edge]] or a [[source.node]]")
        if self.format == "debezium" and any(mapping.op == "delete" for mapping in self.mappings):
            raise ValueError("Debezium's events say themselves what is deleted. Leave `op` out")
        return self

    def translate(self, value: bytes | None) -> bytes | None:
        """The update message that an event stands for, or None if it changes nothing. Raises InputError."""
        event = None if value is None else parse_strictly(value)
        if self.format == "debezium":
            change = read_change(event, self.fields)
            updates = list(self._updates_of_change(change)) if change else []
        elif isinstance(event, dict):
            updates = list(self._updates_of_event(event))
        else:
            raise InputError("the event is not a JSON object.")
        return json.dumps(updates).encode() if updates else None

    def _updates_of_event(self, event: Event) -> Iterator[Update]:
        for mapping in self.mappings:
            if identity := self._identity(mapping, event):
                yield _delete(identity) if mapping.op == "delete" else identity | mapping.details(event)

    def _updates_of_change(self, change: Change) -> Iterator[Update]:
        """Delete what only the old row stood for, then insert what the new one stands for."""
        self._check_columns(change)
        after = change.after
        new = [self._identity(mapping, after) if after else None for mapping in self.mappings]
        for mapping in self.mappings:
            old = self._old_identity(mapping, change)
            if old and old not in new:
                yield _delete(old)
        for mapping, identity in zip(self.mappings, new, strict=True):
            if after and identity:
                yield identity | mapping.details(after)

    def _check_columns(self, change: Change) -> None:
        """Every row has all its columns, so one that is missing is a fault in the mapping."""
        if change.after is not None:
            for field in self.fields:
                if field not in change.unavailable:
                    read_field(change.after, field)
        # A node keeps the attributes that an insert leaves out. Nothing else can do without a value.
        needed = {field for edge in self.edge for field in edge.fields}
        needed.update(field for node in self.node for field in node.when)
        if lost := sorted(needed & change.unavailable):
            raise InputError(f"the event lacks the unchanged value of {quoted(lost[0])}. {NEEDS_OLD_ROW}")

    def _old_identity(self, mapping: FieldMapping, change: Change) -> Update | None:
        if change.before is None:
            if change.is_update and (isinstance(mapping, EdgeMapping) or mapping.when):
                raise InputError(f"an update has no `before`, so what it replaces is unknown. {NEEDS_OLD_ROW}")
            return None
        try:
            return self._identity(mapping, change.before)
        except NullFieldError as error:
            raise InputError(f"in the old row, {error} If the row had a value: {NEEDS_OLD_ROW}") from None

    def _identity(self, mapping: FieldMapping, event: Event) -> Update | None:
        identity = mapping.identity(event)
        return identity | {"graph": self.graph.name(event)} if identity and self.graph else identity


class _SourceFile(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    source: list[TopicSource] = Field(min_length=1)


def read_sources(path: Path) -> str:
    """The text of a TOML file of sources, which is checked."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check --sources.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not TOML: {error}.") from None
    parse_sources(text, str(path))
    return text


def parse_sources(text: str, path: str = "sources") -> dict[str, TopicSource]:
    """The sources by topic."""
    try:
        sources = _SourceFile.model_validate(tomllib.loads(text)).source
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not TOML: {error}.") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_first_fault(error)}") from None
    by_topic: dict[str, TopicSource] = {}
    for source in sources:
        if by_topic.setdefault(source.topic, source) is not source:
            raise InputError(f"{path}: two sources read {quoted(source.topic)}. Put all its mappings in one.")
    return by_topic


def _delete(identity: Update) -> Update:
    return {"op": "delete", **identity}


def _first_fault(error: ValidationError) -> str:
    # A misspelt key is also a missing one, and the misspelling is the better thing to report.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place = "".join(f" {step + 1}" if isinstance(step, int) else f", {step}" for step in fault["loc"])[2:]
    if fault["type"] == "extra_forbidden":
        *outer, key = fault["loc"]
        models: dict[object, type[BaseModel]] = {"source": TopicSource, "edge": EdgeMapping, "node": NodeMapping}
        known = (models[outer[-2]] if outer else _SourceFile).model_fields
        return f"{place}: unknown key.{did_you_mean(str(key), known)}"
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}."
