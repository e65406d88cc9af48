"""Aggregates of terms that come and go. The same terms give the same value, whatever their order and history."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.matching.operands import GREATEST, LEAST, is_number, whole

_COUNT: Final = 0
_SUM: Final = 1
_AVG: Final = 2
_MIN: Final = 3
_MAX: Final = 4
_FUNCTIONS: Final = ("COUNT", "SUM", "AVG", "MIN", "MAX")


@final
class Accumulator:
    """A sum is kept exactly, as an integer over a power of two, and is rounded only when it is read."""

    def __init__(self, function: str) -> None:
        self._function: Final[i64] = _FUNCTIONS.index(function)
        self._matches: Final[dict[object, int]] = {}
        self._count = 0
        self._total = 0
        self._shift = 0
        self._floats = 0
        self._candidates: Final[dict[object, int]] = {}
        self._best: Any = None
        """The best of the candidates, unless that has to be sought again."""

    def change(self, identity: object, term: Any, by: int) -> None:
        """Add a match, or with -1 take one away. Those with one `identity` give one term, unless that is `None`."""
        if self._function >= _MIN:
            self._change_candidates(term, by)
            return
        if self._function != _COUNT and not is_number(term):
            return
        if isinstance(term, float):
            self._floats += by
        if identity is not None and not _tally(self._matches, identity, by):
            return
        self._count += by
        if self._function == _COUNT:
            return
        if isinstance(term, float):
            numerator, denominator = term.as_integer_ratio()
            shift = denominator.bit_length() - 1
            if shift > self._shift:
                self._total, self._shift = self._total << shift - self._shift, shift
            self._total += by * numerator << self._shift - shift
        else:
            whole_term: int = term
            self._total += by * whole_term << self._shift

    def value(self) -> Any:
        if self._function == _COUNT:
            return self._count
        if self._function >= _MIN:
            if self._best is None:
                for candidate in self._candidates:
                    self._consider(candidate)
            return whole(self._best)
        if self._function == _SUM and not self._floats:
            total = self._total >> self._shift
            return total if LEAST <= total <= GREATEST else None
        numerator: Any = self._total  # Python's own division of large integers rounds once.
        try:
            return numerator / ((self._count if self._function == _AVG else 1) << self._shift)
        except ArithmeticError:
            return None

    def _change_candidates(self, term: Any, by: int) -> None:
        if is_ordered(term) and _tally(self._candidates, term, by):
            if by < 0 and term == self._best:
                self._best = None
            elif by > 0 and self._best is not None:
                self._consider(term)

    def _consider(self, term: Any) -> None:
        if self._best is None or beats(term, self._best, self._function == _MAX):
            self._best = term


def is_ordered(value: object) -> bool:
    return is_number(value) or isinstance(value, str)


def beats(one: Any, other: Any, is_max: bool) -> bool:
    """Whether a number or a text is better than another. Any number is better than a text."""
    if isinstance(one, str) != isinstance(other, str):
        return isinstance(other, str)
    return bool(one > other if is_max else one < other)


def _tally(counts: dict[object, int], key: object, by: int) -> bool:
    """Say whether the key has come or gone."""
    before = counts.get(key, 0)
    if before + by:
        counts[key] = before + by
        return not before
    del counts[key]
    return True
