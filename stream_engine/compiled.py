"""Which modules mypyc compiles, and whether the compiled ones are in use. The build reads this file too."""

import json
import os
import sys
import zlib
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

PACKAGE = Path(__file__).parent
MODULES = {
    "core": "stepping",
    "core/store": "agenda columns expiry index loading lookups payloads reading rows store symbols table updating",
    "core/matching": "accumulating aggregates alarms clauses collecting conditions counting functions goals inverses "
    "layers operands reaching scans search sight spans steps walks",
    "core/deduction": "assertions denials entities extremes facts improving incdeduce links totals",
    "core/prediction": "ledger matching outcomes",
    "core/alerts": "alert evidence ledger matching news once",
    "formats/messages": "building decoding encoding results shapes slots times",
}
SOURCES = [f"{folder}/{name}.py" for folder, names in MODULES.items() for name in names.split()]
CONSTANTS = ["arrays.py", "formats/messages/models.py", "formats/messages/updates.py"]
"""They are not compiled, but the values of their constants are."""
RECORD = "compiled.json"
"""The build writes `checksums()` there, beside this file, if it has compiled the sources."""
SWITCH = "INTERPRET_STREAM_ENGINE"


def checksums() -> dict[str, int]:
    return {source: zlib.crc32((PACKAGE / source).read_bytes()) for source in (*SOURCES, *CONSTANTS)}


def mode() -> str:
    return "compiled" if (PACKAGE / RECORD).exists() and not os.environ.get(SWITCH) else "interpreted"


def prepare() -> None:
    """Python prefers an extension to the source beside it. So refuse a stale one, or else pass them all over."""
    if mode() == "interpreted":
        for folder in (str(PACKAGE / name) for name in MODULES):
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))
        return
    built = json.loads((PACKAGE / RECORD).read_bytes())
    if stale := [source for source, checksum in checksums().items() if built.get(source) != checksum]:
        raise ImportError(
            f"{PACKAGE / stale[0]} has changed since it was compiled. "
            f"Run `make install`, or set {SWITCH}=1 to run the sources as they are."
        )


if __name__ == "__main__":  # For the Makefile.
    print(*(os.path.relpath(PACKAGE / source) for source in (*SOURCES, *CONSTANTS)))
