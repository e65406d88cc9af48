"""Names and values as small integers."""

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.store.columns import Column

NONE: Final = 0
"""The code of `None`: no label, no value."""
UNKNOWN: Final = 1
"""The code of whatever has none."""

TRUE: Final = (True,)
FALSE: Final = (False,)
_ARRAY: Final = "[]"
"""The key of an array is a tuple of this and its elements."""


def as_key(value: object) -> Any:
    """A value in a form that is equal to another exactly where the language calls the two equal.

    Python holds `True` equal to 1, so booleans are boxed. A whole float becomes its integer, so that 1 and 1.0 are
    one value in every respect. A list or a tuple is taken for the elements of an array, so a key is not a value.
    """
    if isinstance(value, bool):
        return TRUE if value else FALSE
    if isinstance(value, float) and value.is_integer() and -(2.0**63) <= value < 2.0**63:
        return int(value)
    if isinstance(value, list) or isinstance(value, tuple):  # noqa: SIM101 - only this form compiles to two tests
        return (_ARRAY, *[as_key(element) for element in value])
    return value


def as_value(key: object) -> Any:
    if isinstance(key, tuple):
        return list(key[1:]) if is_array(key) else key[0]
    return key


def is_array(key: object) -> bool:
    return isinstance(key, tuple) and isinstance(key[0], str)


@final
class Symbols:
    """Codes for names. A new name gets the least free code, so codes depend on nothing that a snapshot lacks.

    The codes lie in a hash table of their own, with linear probing, which takes a fifth of a dict's memory.
    """

    def __init__(self) -> None:
        self.names: Final[list[Any]] = [None, None]
        self.holds: Final = Column(16)
        """For each code, how many things use it."""
        self.count: i64 = 0
        self._slots: Final = Column(16)
        self._free: list[int] = []
        self._fetched: i64 = 0

    def code(self, name: object) -> i64:
        if name is None:
            return NONE
        return max(self._slots[self._slot(name)], UNKNOWN)

    def intern(self, name: object) -> i64:
        if name is None:
            return NONE
        slot = self._slot(name)
        code = self._slots[slot]
        if code:
            return code
        if self._free and self._free[0] >= len(self.names):  # The codes from there on have all been given back.
            self._free.clear()
        if self._free:
            code = heappop(self._free)
            self.names[code] = name
        else:
            code = len(self.names)
            self.names.append(name)
            if code == self.holds.size():
                self.holds.resize(code + code // 4)
        self._slots[slot] = code
        self.count += 1
        if 2 * self.count > self._slots.size():
            self._rehash()
        return code

    def fetch(self, names: list[Any], start: i64, stop: i64, codes: Column) -> None:
        """Find the codes of some names, and bring what later look-ups of them will read into the caches.

        Each pass is tight enough for its waits to overlap. The first ones guess that a name is in its own slot.
        """
        slots, mask, known = self._slots, self._slots.size() - 1, self.names
        fetched: i64 = 0
        for at in range(start, stop):
            fetched ^= _touch(names[at])
        for at in range(stop - start):
            codes[at] = hash_of(names[start + at]) & mask
        for at in range(stop - start):
            codes[at] = slots[codes[at]]
        for at in range(stop - start):
            fetched ^= _touch(known[codes[at]])
        for at in range(stop - start):
            codes[at] = self.code(names[start + at])
        for at in range(stop - start):
            fetched ^= self.holds[codes[at]]
        self._fetched = fetched

    def hold(self, name: object) -> i64:
        code = self.intern(name)
        if code:
            self.holds[code] += 1
        return code

    def release(self, code: i64) -> None:
        if code:
            self.holds[code] -= 1
            if not self.holds[code]:
                self.drop(code)

    def drop(self, code: i64) -> None:
        """Free a code. The codes behind it in its run of slots move up, so that no search ends too soon."""
        slots, mask = self._slots, self._slots.size() - 1
        hole = at = self._slot(self.names[code])
        while other := slots[at := (at + 1) & mask]:
            if (at - hash_of(self.names[other])) & mask >= (at - hole) & mask:
                slots[hole] = other
                hole = at
        slots[hole] = 0
        self.names[code] = None
        heappush(self._free, int(code))
        self.count -= 1
        while len(self.names) > 2 and self.names[-1] is None:
            self.names.pop()
        if 16 * self.count + 64 < slots.size():
            self._shrink()

    def load(self, names: Sequence[Any]) -> None:
        """Take the `names` of another."""
        self.names.clear()
        self.names.extend(names)
        self.count = len(names) - names.count(None)
        self._shrink()

    def _shrink(self) -> None:
        names = self.names
        self._free = [code for code in range(2, len(names)) if names[code] is None]
        self.holds.resize(len(names) + 16)
        self._rehash()

    def _slot(self, name: object) -> i64:
        mask = self._slots.size() - 1
        at = hash_of(name) & mask
        while code := self._slots[at]:
            if _are_equal(self.names[code], name):
                break
            at = (at + 1) & mask
        return at

    def _rehash(self) -> None:
        size: i64 = 16
        while size < 3 * self.count:
            size *= 2
        self._slots.resize(0)
        self._slots.resize(size)
        for code in range(i64(2), len(self.names)):
            if (name := self.names[code]) is not None:
                at = hash_of(name) & (size - 1)
                while self._slots[at]:
                    at = (at + 1) & (size - 1)
                self._slots[at] = code


def _touch(name: object) -> i64:
    """Read a name beyond its header, which may lie in another line of the cache."""
    if isinstance(name, str):
        return len(name)
    return 0


def _are_equal(one: object, other: object) -> bool:
    if isinstance(one, str) and isinstance(other, str):  # Compiled, that is a comparison of bytes.
        return one == other
    return one is other or one == other


def hash_of(name: object) -> i64:
    """A hash of 31 bits. Python's own is the number itself for an integer, which would fill runs of slots."""
    hashed: i64 = hash(name)
    return ((hashed ^ hashed >> 29) & 0x7FFF_FFFF) * 2_654_435_761 >> 24 & 0x7FFF_FFFF
