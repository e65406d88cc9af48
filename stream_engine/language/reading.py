"""Rule files as editors save them."""

import re
from pathlib import Path

from stream_engine.errors import InputError, RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.text import encoding_of

MAX_FILE_BYTES = 64 * 2**20


def read_rules(path: Path) -> RuleSet:
    """Read and check the rule file at `path`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the rule file: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: a rule file has at most {MAX_FILE_BYTES // 2**20} MiB. Is this a data file?")
    return parse_rules(decode_rules(data, str(path)), str(path))


def decode_rules(data: bytes, source: str = "<rules>") -> str:
    """The text of a rule file in UTF-8, UTF-16 or UTF-32."""
    encoding = encoding_of(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        lines = re.split(r"\r\n?|\n", data[: error.start].decode(encoding, "replace").removeprefix("\ufeff"))
        reason = f"The byte 0x{data[error.start]:02X} is not {encoding.upper()} text. Save the file as UTF-8."
        raise RuleError(reason, source, len(lines), len(lines[-1]) + 1) from None
