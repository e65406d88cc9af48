"""The attributes of edges, at eight bytes a value.

Edges whose attributes have the same names and types share a *layout*, which holds their values side by side. An edge
has a *handle*: its layout's code and its place there. Texts and arrays are codes, so a repeated one is stored once.
"""

from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from stream_engine.core.store.columns import Longs, Stack
from stream_engine.core.store.symbols import Symbols, as_key, as_value

_INTEGER: Final = 0
_BOOLEAN: Final = 1
_CODED: Final = 2
_FLOAT: Final = 3


@final
class Layout:
    def __init__(self, signature: tuple[Any, ...], code: i64) -> None:
        """`signature` has each name followed by its type."""
        self.code: Final = code
        self.fields: Final[dict[str, int]] = {}
        """For each name, its offset among the integers or among the floats, times four, plus its type."""
        self.integer_width: i64 = 0
        self.float_width: i64 = 0
        for name, kind in sorted(zip(signature[::2], signature[1::2], strict=True)):
            self.fields[name] = 4 * (self.float_width if kind == _FLOAT else self.integer_width) + kind
            if kind == _FLOAT:
                self.float_width += 1
            else:
                self.integer_width += 1
        self.names: Final = list(self.fields)
        self.numbers: Final = vec[i64](self.fields.values())
        self.integers: Final = Longs()
        self.floats = vec[float]()
        self.places: i64 = 0
        self.free: Final = Stack()

    def fits(self, attrs: dict[str, Any]) -> bool:
        if len(attrs) != len(self.names):
            return False
        for at in range(i64(len(self.names))):
            value = attrs.get(self.names[at])
            if value is None or _type_of(value) != self.numbers[at] & 3:
                return False
        return True

    def take_place(self) -> i64:
        if self.free.size:
            return self.free.pop()
        self.places += 1
        if self.places * self.integer_width > self.integers.size():
            self.integers.resize((self.places + self.places // 8) * self.integer_width)
        for _ in range(self.float_width):
            self.floats = append(self.floats, 0.0)
        return self.places - 1


@final
class Payloads:
    """The handle 0 is that of an edge with no attributes."""

    def __init__(self) -> None:
        self._signatures: Final = Symbols()
        self._layouts: Final[dict[int, Layout]] = {}
        self._coded: Final = Symbols()
        self._last: Layout | None = None
        """That of the last edge, which the next is likely to share."""

    def store(self, attrs: dict[str, Any] | None) -> i64:
        if not attrs:
            return 0
        layout = self._last
        if layout is None or not layout.fits(attrs):
            if (layout := self._layout_for(attrs)) is None:
                return 0
            self._last = layout
        self._signatures.holds[layout.code] += 1
        place = layout.take_place()
        for at in range(i64(len(layout.names))):
            field, value = layout.numbers[at], attrs[layout.names[at]]
            if field & 3 == _FLOAT:
                layout.floats[place * layout.float_width + (field >> 2)] = value
            else:
                cell: i64 = self._coded.hold(as_key(value)) if field & 3 == _CODED else int(value)
                layout.integers[place * layout.integer_width + (field >> 2)] = cell
        return layout.code << 32 | place

    def _layout_for(self, attrs: dict[str, Any]) -> Layout | None:
        parts: list[object] = []
        for name, value in attrs.items():
            if value is not None:
                parts.append(name)
                parts.append(_type_of(value))
        if not parts:
            return None
        signature = tuple(parts)
        code = self._signatures.intern(signature)
        if code not in self._layouts:
            self._layouts[code] = Layout(signature, code)
        return self._layouts[code]

    def release(self, handle: i64) -> None:
        if not handle:
            return
        code, place = handle >> 32, handle & 0xFFFF_FFFF
        layout = self._layouts[code]
        for number in layout.fields.values():
            field: i64 = number
            if field & 3 == _CODED:
                self._coded.release(layout.integers[place * layout.integer_width + (field >> 2)])
        layout.free.push(place)
        self._signatures.release(code)
        if layout.free.size == layout.places:
            del self._layouts[code]
            self._last = None

    def key(self, handle: i64, name: str) -> object:
        """One attribute as conditions see it, or `None`."""
        if not handle:
            return None
        layout = self._layouts[handle >> 32]
        field: i64 = layout.fields.get(name, -1)
        if field < 0:
            return None
        value = self._value(layout, handle & 0xFFFF_FFFF, field)
        return value if field & 3 == _CODED else as_key(value)

    def attrs(self, handle: i64) -> dict[str, Any]:
        """All attributes as they were given, in order of their names."""
        if not handle:
            return {}
        layout, place = self._layouts[handle >> 32], handle & 0xFFFF_FFFF
        return {name: as_value(self._value(layout, place, field)) for name, field in layout.fields.items()}

    def are_same(self, first: i64, second: i64) -> bool:
        """Unlike in conditions, 1 and 1.0 differ here, as queries show what was last sent."""
        if not first or not second:
            return first == second
        one, other = self._layouts[first >> 32], self._layouts[second >> 32]
        return one.fields == other.fields and self.attrs(first) == self.attrs(second)

    def copy(self) -> "Payloads":
        """A copy to read from, which is made without a pass over the edges."""
        twin = Payloads()
        twin._coded.names[:] = self._coded.names
        for code, layout in self._layouts.items():
            copied = twin._layouts[code] = Layout(self._signatures.names[code], code)
            copied.integers.items, copied.floats = layout.integers.items[:], layout.floats[:]
        return twin

    def _value(self, layout: Layout, place: i64, field: i64) -> object:
        """An array comes as its key."""
        if field & 3 == _FLOAT:
            return layout.floats[place * layout.float_width + (field >> 2)]
        cell = layout.integers[place * layout.integer_width + (field >> 2)]
        if field & 3 == _CODED:
            return self._coded.names[cell]
        if field & 3 == _BOOLEAN:
            return cell != 0
        return cell


def _type_of(value: object) -> i64:
    if isinstance(value, str) or isinstance(value, list):  # noqa: SIM101 - only this form compiles to two tests
        return _CODED
    return _BOOLEAN if isinstance(value, bool) else _FLOAT if isinstance(value, float) else _INTEGER
