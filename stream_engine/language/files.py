"""Several rule files as one text, and the way back from a line of that text to its file.

The text says in comments how it was joined, so the way back is still known wherever it is stored:

    // Joined from rules
    // File rules/a.rules, 12 lines
"""

import os
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stream_engine.errors import InputError, RuleError

SUFFIX = ".rules"
LINE_END = re.compile(r"(\r\n?|\n)")

_FILE = re.compile(r"// File (.+), (\d{1,9}) lines")
_MENTION = re.compile(r"`[^`]*`|\bon line (\d+)")


@dataclass(frozen=True)
class RuleFiles:
    """The files and folders that a command is given as its rules."""

    paths: tuple[Path, ...]

    def __str__(self) -> str:
        return " ".join(map(_name_of, self.paths))

    @classmethod
    def of(cls, paths: "Path | RuleFiles") -> "RuleFiles":
        return cls((paths,)) if isinstance(paths, Path) else paths

    @property
    def parent(self) -> Path:
        """The folder from which the joined text finds the files of its models."""
        return self.paths[0] if self.paths[0].is_dir() else self.paths[0].parent

    def files(self) -> list[Path]:
        """Each file once, and those of a folder in order of their names."""
        found: dict[str, Path] = {}
        for path in self.paths:
            for file in _files_in(path) if path.is_dir() else [path]:
                found.setdefault(os.path.realpath(file), file)
        return list(found.values())


def _files_in(folder: Path) -> list[Path]:
    """Editors and macOS leave hidden files beside the real ones."""
    named = (path for path in folder.iterdir() if path.suffix.lower() == SUFFIX and not path.name.startswith("."))
    if files := sorted(path for path in named if not path.is_dir()):
        return files
    raise InputError(f"{folder}: this folder has no file whose name ends in {SUFFIX}. Check the path.")


def _name_of(path: Path) -> str:
    """On one line, and in whole characters."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(path))


def joined(source: str, texts: Sequence[tuple[Path, str]]) -> str:
    parts = [f"// Joined from {source}\n"]
    for path, text in texts:
        whole = text if text.endswith("\n") else text + "\n"
        parts += f"// File {_name_of(path)}, {len(LINE_END.findall(whole))} lines\n", whole
    return "".join(parts)


class Origins:
    """Where the lines of the text called `source` come from. One that was not joined under that name is its own."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._starts: list[int] = []
        """The line of the comment before each file."""
        self._names: list[str] = []
        lines, at = LINE_END.split(text)[::2] if text.startswith(f"// Joined from {source}\n") else [], 1
        while at < len(lines) and (found := _FILE.fullmatch(lines[at])):
            self._starts.append(at + 1)
            self._names.append(found[1])
            at += int(found[2]) + 1

    def number(self, line: int) -> int:
        """Which of the files has a line."""
        return max(bisect_right(self._starts, line) - 1, 0)

    def error(self, error: RuleError) -> RuleError:
        if not self._names or error.source != self._source:
            return error
        name, line = self._origin(error.line)
        return RuleError(self._with_lines(error.reason, name), name, line, error.column)

    def message(self, message: str) -> str:
        """A warning or an error with its place, as in `rules:14:3: ...`, which is then that in a file."""
        found = re.match(rf"((?:warning: )?){re.escape(self._source)}:(\d+)", message) if self._names else None
        if not found:
            return message
        name, line = self._origin(int(found[2]))
        return f"{found[1]}{name}:{line}{self._with_lines(message[found.end() :], name)}"

    def _origin(self, line: int) -> tuple[str, int]:
        number = self.number(line)
        return self._names[number], max(line - self._starts[number], 1)

    def _with_lines(self, reason: str, own_name: str) -> str:
        """A reason may point to another line. What it quotes is the user's, and stays."""

        def mention(found: re.Match[str]) -> str:
            if not found[1]:
                return found[0]
            name, line = self._origin(int(found[1]))
            return f"on line {line}" + f" of {name}" * (name != own_name)

        return _MENTION.sub(mention, reason)
