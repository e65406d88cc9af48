"""The `stream-engine` command.

A command is a module of this package, listed in `commands.py`, with a function `main(settings)`. The annotation of
`settings` is a pydantic model whose fields become the command's flags. A module is imported only when its command is
named, and leaves its own heavy imports to `main`, so that help is quick.
"""

import atexit
import gc
import sys
from collections.abc import Sequence

from stream_engine import compiled
from stream_engine.cli.commands import COMMANDS, PROGRAM, overview
from stream_engine.cli.console import abandon_stdout, note, show_logs
from stream_engine.errors import InputError, StreamEngineError, did_you_mean
from stream_engine.machine import let_blas_sleep

COULD_NOT_RUN = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    if arguments is None:
        atexit.register(gc.freeze)  # Else Python spends a tenth of a second at its exit on collecting modules.
    try:
        with show_logs():
            code = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except BrokenPipeError:
        abandon_stdout()
        return PIPE_CLOSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except StreamEngineError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
    except MemoryError:
        return _fail("out of memory. Lower --batch-size, or narrow the rules.")
    return code


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("--help", "-h"):
        print(overview(), file=sys.stdout if arguments else sys.stderr)
        return 0 if arguments else COULD_NOT_RUN
    name, *rest = arguments
    if name == "--version":
        from importlib.metadata import version

        print(PROGRAM, version(PROGRAM), f"({compiled.mode()})")
        return 0
    if name not in COMMANDS:
        raise InputError(f"`{name}` is not a command.{did_you_mean(name, COMMANDS) or f' See `{PROGRAM} --help`.'}")
    let_blas_sleep()
    from stream_engine.cli.flags import invoke

    return invoke(name, rest)


def _fail(reason: str) -> int:
    note(reason)
    return COULD_NOT_RUN
