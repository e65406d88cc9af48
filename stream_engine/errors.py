"""The errors that users see. Each says what is wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class StreamEngineError(Exception):
    """The base of every error that stream-engine raises on purpose."""


class RuleError(StreamEngineError):
    """A rule file cannot be used."""

    def __init__(self, reason: str, source: str = "<rules>", line: int = 1, column: int = 1) -> None:
        super().__init__(reason, source, line, column)
        self.reason, self.source, self.line, self.column = reason, source, line, column

    def __str__(self) -> str:
        return f"{self.source}:{self.line}:{self.column}: {self.reason}"


class InputError(StreamEngineError):
    """An update, a file or a setting cannot be read."""


class LimitError(StreamEngineError):
    """A rule or a graph went past a limit of output or memory."""


class MemoryLimitError(LimitError):
    """Memory ran short. Unlike the other limits, that depends on the machine, and may not happen again."""


class SnapshotError(StreamEngineError):
    """A snapshot is torn, or has a version that this release does not know."""


def missing_extra(what: str, extra: str, error: ModuleNotFoundError) -> StreamEngineError:
    return StreamEngineError(
        f"{what} needs the `{extra}` extra, as `{error.name}` is not installed. "
        f'In a clone of the project, run: pip install ".[{extra}]"'
    )


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the known word nearest to `word`; empty if none is near."""
    by_folded = {name.casefold(): name for name in sorted(known)}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean `{by_folded[nearest[0]]}`?" if nearest else ""
