"""Incremental deduction and event prediction on temporal graphs.

The names in `__all__` are the public Python interface. All modules of the package are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stream_engine import compiled
from stream_engine.errors import InputError, LimitError, RuleError, SnapshotError, StreamEngineError

if TYPE_CHECKING:
    from stream_engine.api import Engine
    from stream_engine.formats.files.graphs import from_networkx

__all__ = ["Engine", "InputError", "LimitError", "RuleError", "SnapshotError", "StreamEngineError", "from_networkx"]

compiled.prepare()

_HOMES = {"Engine": "api", "from_networkx": "formats.files.graphs"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line's `--help` need not wait for numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
