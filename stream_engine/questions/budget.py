"""Limits on a question, since the stream waits while it is answered."""

from dataclasses import dataclass
from time import thread_time

from stream_engine.errors import LimitError


@dataclass(frozen=True)
class Budget:
    rows: int = 100
    """The most rows in an answer, and the most derivations in a proof."""
    seconds: float = 2.0
    """CPU time, so that the same question gets the same answer on a busy machine."""


class OutOfTime(LimitError):
    """The question's time is up. An answer that can be partial is returned as it stands."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._end = seconds, thread_time() + seconds

    def check(self) -> None:
        if thread_time() > self._end:
            raise OutOfTime(f"No answer was found within the limit of {self._seconds:g} s.")
