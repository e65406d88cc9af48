"""Names and values as small integers."""

from collections.abc import Hashable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, grown, where
from stream_engine.language.syntax import Value

NONE = 0
"""The code of `None`: no label, no id, no value."""
UNKNOWN = 1
"""The code of whatever was never interned. No row holds it."""


class Symbols:
    """Codes for names. The same names and sweeps, in the same order, give the same codes."""

    def __init__(self, names: Sequence[Any] = (None, None)) -> None:
        self.names: list[Any] = list(names)
        self.pinned: set[int] = set()
        self._free = [code for code in range(len(names) - 1, UNKNOWN, -1) if names[code] is None]
        self._codes: dict[Any, int] = dict(zip(names, range(len(names)), strict=True)) | {None: NONE}
        self.bits = _bits(len(names))
        """Enough bits for any code."""

    def __len__(self) -> int:
        return len(self._codes) - 1

    def code(self, name: Any) -> int:
        return self._codes.get(name, UNKNOWN)

    def intern(self, name: Any) -> int:
        code = self._codes.get(name)
        return self._add([name])[0] if code is None else code

    def pin(self, name: Any) -> int:
        """Intern a name that no sweep may reclaim."""
        code = self.intern(name)
        self.pinned.add(code)
        return code

    def intern_all(self, names: Sequence[Any]) -> Ints:
        codes = np.fromiter(map(self._codes.get, names, repeat(UNKNOWN)), np.int32, len(names))
        missing = where(codes == UNKNOWN)
        if len(missing):
            new = list(map(names.__getitem__, missing.tolist()))
            self._add(list(dict.fromkeys(new)))
            codes[missing] = np.fromiter(map(self._codes.__getitem__, new), np.int32, len(new))
        return codes

    def sweep(self, used: Bools) -> None:
        """Reclaim the codes that are not in use. Whoever holds the old `names` can go on reading it."""
        self.names = names = self.names.copy()
        for code in where(~used).tolist():
            if names[code] is not None and code not in self.pinned:
                del self._codes[names[code]]
                names[code] = None
                self._free.append(code)
        self._free.sort(reverse=True)

    def _add(self, new: list[Any]) -> list[int]:
        codes = [self._free.pop() for _ in range(min(len(new), len(self._free)))]
        for code, name in zip(codes, new, strict=False):
            self.names[code] = name
        size = len(self.names)
        self.names += new[len(codes) :]
        codes += range(size, len(self.names))
        self._codes.update(zip(new, codes, strict=True))
        self.bits = _bits(len(self.names))
        return codes


class Values(Symbols):
    """Codes for attribute values, equal exactly where the language calls the values equal.

    Which code a value has depends on what was asked of the graph, so no result may depend on it.
    """

    def __init__(self, values: Sequence[Value | None] = (None, None)) -> None:
        super().__init__([_key(value) for value in values])
        self.numbers: Floats = np.array([_number(name) for name in self.names], np.float64)
        """Each code's value if that is a number, else NaN."""

    def intern(self, name: Value | None) -> int:
        return super().intern(_key(name))

    def code(self, name: Value | None) -> int:
        return super().code(_key(name))

    def intern_all(self, names: Sequence[Value | None]) -> Ints:
        return super().intern_all([name if type(name) is str else _key(name) for name in names])

    def decode(self, codes: Ints) -> list[Any]:
        keys = map(self.names.__getitem__, codes.tolist())
        return [key[0] if type(key) is tuple else key for key in keys]

    def _add(self, new: list[Any]) -> list[int]:
        codes = super()._add(new)
        self.numbers = grown(self.numbers, len(self.names), np.nan)
        self.numbers[codes] = [*map(_number, new)]
        return codes


def _bits(codes: int) -> int:
    """It rises in steps of two, since each step makes the indexes rebuild."""
    return max(4, (codes.bit_length() + 1) & ~1)


def _key(value: Value | None) -> Hashable:
    """Python holds `True` equal to 1, so booleans are boxed. A whole float is stored as its integer."""
    if isinstance(value, bool):
        return (value,)
    if isinstance(value, float) and value.is_integer() and -(2**63) <= value < 2**64:
        return int(value)
    return value


def _number(key: Hashable) -> float:
    return key if isinstance(key, int | float) else np.nan
