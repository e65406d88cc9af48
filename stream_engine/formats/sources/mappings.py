"""Mappings from the fields of a JSON event, or the columns of a row, to an edge or a node."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from string import Formatter
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, PlainValidator, model_validator

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.times import UNIT_NS, TimeFormat, TimeUnit, count_ms

Event: TypeAlias = Mapping[str, Any]
Update: TypeAlias = dict[str, Any]
Scalar: TypeAlias = str | int | float | bool

_IF_OPTIONAL = "If that means no edge or node, set `optional = true`."


class MissingFieldError(InputError):
    """An event lacks a field that a mapping names."""


class NullFieldError(InputError):
    """A field that identifies an edge or a node is null or empty."""


@dataclass(frozen=True)
class Template:
    """Text with `{field}` in it. Each part is some fixed text and the field after it, if any."""

    parts: tuple[tuple[str, str | None], ...]

    @classmethod
    def parse(cls, text: object) -> "Template":
        if not isinstance(text, str) or not text:
            raise ValueError('write text in quotes, such as "{user_id}"')
        parts = list(Formatter().parse(text))
        if any(field == "" or spec or conversion for _, field, spec, conversion in parts):
            raise ValueError("write a field as {name} or {outer.inner}, and a brace itself twice")
        return cls(tuple((fixed, field) for fixed, field, _, _ in parts))

    @property
    def fields(self) -> list[str]:
        return [field for _, field in self.parts if field]

    def fill(self, event: Event) -> Any:
        """The text for an event. A template that is one field and nothing else keeps that field's JSON type."""
        if len(self.parts) == 1 and not self.parts[0][0] and (field := self.parts[0][1]):
            return _present(event, field)
        return self._join(event)

    def name(self, event: Event) -> str:
        """The text for an event, as an id or a label. Debezium writes "" for a required column that it was not told."""
        for field in self.fields:
            if read_field(event, field) == "":
                raise NullFieldError(f"{quoted(field)} is empty. {_IF_OPTIONAL}")
        return self._join(event)

    def _join(self, event: Event) -> str:
        return "".join(fixed + (_text(event, field) if field else "") for fixed, field in self.parts)


def _attribute(value: object) -> Template | Scalar:
    return value if isinstance(value, int | float) else Template.parse(value)


Text: TypeAlias = Annotated[Template, PlainValidator(Template.parse)]
Attribute: TypeAlias = Annotated[Template | Scalar, PlainValidator(_attribute)]


class FieldMapping(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    op: Literal["insert", "delete"] = "insert"
    when: dict[str, Scalar | list[Scalar]] = {}
    optional: bool = False
    attrs: dict[str, Attribute] = {}

    def identity(self, event: Event) -> Update | None:
        """The fields that say which edge or node the event stands for; None if it stands for none."""
        if not all(_is_among(_field_or_null(event, field), wanted) for field, wanted in self.when.items()):
            return None
        try:
            return self._identity(event)
        except (MissingFieldError, NullFieldError):
            if self.optional:
                return None
            raise

    def details(self, event: Event) -> Update:
        """The further fields of an insert. Those that the event lacks are left out."""
        attrs = {}
        for name, value in self.attrs.items():
            try:
                attrs[name] = value.fill(event) if isinstance(value, Template) else value
            except NullFieldError:
                attrs[name] = None
            except MissingFieldError:
                continue
        return self._labels(event) | ({"attrs": attrs} if attrs else {})

    @property
    def fields(self) -> list[str]:
        """Every field that the mapping reads."""
        values = [*dict(self).values(), *self.attrs.values(), *(getattr(self, "labels", None) or ())]
        return [*self.when, *(field for value in values if isinstance(value, Template) for field in value.fields)]

    @abstractmethod
    def _identity(self, event: Event) -> Update: ...

    @abstractmethod
    def _labels(self, event: Event) -> Update: ...


class EdgeMapping(FieldMapping):
    src: Text
    label: Text
    dst: Text
    t: Text | None = None
    time_unit: TimeUnit | None = None
    id: Text | None = None
    src_label: Text | None = None
    dst_label: Text | None = None

    @model_validator(mode="after")
    def _unit_has_a_time(self) -> Self:
        if self.time_unit and not self.t:
            raise ValueError("`time_unit` needs `t`, the field that holds the time")
        return self

    def _identity(self, event: Event) -> Update:
        edge = _names(event, src=self.src, label=self.label, dst=self.dst, id=self.id)
        if self.t:
            time = self.t.fill(event)
            edge["t"] = iso_time(time, self.time_unit) if self.time_unit and type(time) in (int, float) else time
        return edge

    def _labels(self, event: Event) -> Update:
        return _names(event, src_label=self.src_label, dst_label=self.dst_label)


class NodeMapping(FieldMapping):
    node: Text
    label: Text | None = None
    labels: list[Text] | None = None

    def _identity(self, event: Event) -> Update:
        return _names(event, node=self.node)

    def _labels(self, event: Event) -> Update:
        labels = _names(event, label=self.label)
        if self.labels is not None:
            with suppress(MissingFieldError):  # The node then keeps those that it has.
                labels["labels"] = self.further_labels(event)
        return labels

    def further_labels(self, event: Event) -> list[Any]:
        """A field that is an array gives its elements, and one that is null or empty gives none."""
        labels: list[Any] = []
        for template in self.labels or ():
            with suppress(NullFieldError):
                value = template.fill(event)
                labels += value if isinstance(value, list) else [template.name(event)]
        return labels


def iso_time(number: int | float, unit: TimeUnit) -> str:
    """A count of `unit` from the epoch as ISO 8601, which means the same under any `time_unit` of the service."""
    t_ms = count_ms(number, UNIT_NS[unit])
    if t_ms is None:
        raise InputError(f"the time is outside the years 1 to 9999 in the unit `{unit}`. Check the source's time_unit.")
    return str(TimeFormat().write(t_ms))


def read_field(event: Event, field: str) -> Any:
    """The value of a field, which may be null. Dots reach into objects, unless the event has that very name."""
    if field in event:
        return event[field]
    outer, _, inner = field.partition(".")
    if outer in event and event[outer] is None:
        return None
    if isinstance(event.get(outer), Mapping):
        return read_field(event[outer], inner)
    hint = did_you_mean(field, (name for name in event if name.isprintable() and len(name) < 100))
    raise MissingFieldError(f"no field {quoted(field)}, which the source's mapping needs.{hint}")


def _field_or_null(event: Event, field: str) -> Any:
    try:
        return read_field(event, field)
    except MissingFieldError:
        return None


def _present(event: Event, field: str) -> Any:
    value = read_field(event, field)
    if value is None:
        raise NullFieldError(f"{quoted(field)} is null. {_IF_OPTIONAL}")
    return value


def _text(event: Event, field: str) -> str:
    value = _present(event, field)
    if type(value) not in (str, int):
        raise InputError(f"{quoted(field)} must be text or an integer to be part of a name.")
    return str(value)


def _names(event: Event, **templates: Template | None) -> Update:
    return {name: template.name(event) for name, template in templates.items() if template}


def _is_among(value: object, wanted: Scalar | list[Scalar]) -> bool:
    """As in rules, 1 equals 1.0 but not true."""
    choices = wanted if isinstance(wanted, list) else [wanted]
    return any(value == choice and isinstance(value, bool) == isinstance(choice, bool) for choice in choices)
