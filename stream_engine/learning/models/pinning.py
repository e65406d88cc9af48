"""A model's file is known by its hash, so that the same rule text always means the same scores."""

import hashlib
import re
from pathlib import Path

from stream_engine.errors import InputError


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_pinned(path: Path, sha256: object = None) -> bytes:
    """The bytes that `sha256` names: those at `path`, or those that `replace_keeping` moved aside."""
    if sha256 is None:
        return _read(path)
    if not isinstance(sha256, str) or not re.fullmatch("[0-9a-f]{64}", sha256):
        raise InputError("`sha256` must be 64 hexadecimal digits in lower case, in quotes, as `sha256sum` prints them.")
    earlier = _version_of(path, sha256)
    data = _read(earlier if earlier.is_file() else path)
    if digest(data) != sha256:
        raise InputError(
            f"{path} is not the file that `sha256` pins. Put that one back, there or as {earlier.name}, "
            "or remove `sha256` to accept this one."
        )
    return data


def replace_keeping(path: Path, data: bytes) -> Path | None:
    """Write a file at once. What was there may be pinned by a journal, so it is kept; returns where."""
    kept = None
    if path.exists() and (old := _read(path)) != data:
        kept = _version_of(path, digest(old))
        _write(kept, old)
    _write(path, data)
    return kept


def _version_of(path: Path, sha256: str) -> Path:
    return path.parent / f"{path.stem}.{sha256[:12]}{path.suffix}"


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file. A model's `file` is found from the folder of the rule file.")
    return path.read_bytes()


def _write(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
