"""Rule files as editors save them."""

import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from stream_engine.errors import InputError, RuleError
from stream_engine.language.files import LINE_END, Origins, RuleFiles, joined
from stream_engine.language.literals import write_value
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.language.tokens import tokens
from stream_engine.text import encoding_of

MAX_FILE_BYTES = 64 * 2**20


def read_rules(paths: Path | RuleFiles) -> RuleSet:
    """Read and check a rule file, or several as one. Then the places in the rules are those of the joined text."""
    given = RuleFiles.of(paths)
    files = given.files()
    if len(files) == 1:
        return parse_rules(_read(files[0]), str(files[0]))
    text, source = joined(str(given), [(path, _whole(path)) for path in files]), str(given)
    origins = Origins(text, source)
    try:
        rules = parse_rules(text, source)
    except RuleError as error:
        raise origins.error(error) from None
    moved = _with_models_moved(rules, lambda line: files[origins.number(line)].parent, given.parent)
    return rules if moved == text else parse_rules(moved, source)


def _whole(path: Path) -> str:
    """The text of a file, which ends neither within a statement nor within a comment."""
    text = _read(path)
    try:
        last = deque(tokens(text, set), maxlen=2)[0]
    except RuleError:
        last = None
    if last is None or last.text not in ("", ";"):
        parse_rules(text, str(path))  # It says what is wrong.
    return text


def _with_models_moved(rules: RuleSet, folder_of: Callable[[int], Path], base: Path) -> str:
    """The text, with the `file` of each model as it is found from `base`."""
    pieces = LINE_END.split(rules.text)
    for file in (value for model in reversed(rules.models) for key, value in model.arguments if key == "file"):
        (line, column), folder = file.place, folder_of(file.place.line)
        if isinstance(file.value, str) and folder != base:
            path = Path(os.path.relpath(folder.resolve(), base.resolve()), file.value).as_posix()
            before, rest = pieces[2 * line - 2][: column - 1], pieces[2 * line - 2][column - 1 :]
            pieces[2 * line - 2] = before + write_value(path) + rest.removeprefix(next(tokens(rest, set)).text)
    return "".join(pieces)


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the rule file: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: a rule file has at most {MAX_FILE_BYTES // 2**20} MiB. Is this a data file?")
    return decode_rules(data, str(path))


def decode_rules(data: bytes, source: str = "<rules>") -> str:
    """The text of a rule file in UTF-8, UTF-16 or UTF-32."""
    encoding = encoding_of(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        lines = LINE_END.split(data[: error.start].decode(encoding, "replace").removeprefix("\ufeff"))[::2]
        reason = f"The byte 0x{data[error.start]:02X} is not {encoding.upper()} text. Save the file as UTF-8."
        raise RuleError(reason, source, len(lines), len(lines[-1]) + 1) from None
