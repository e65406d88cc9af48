"""Comments such as `// allow(hub, cross-product)`, which silence warnings for the statement below them."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from stream_engine.errors import did_you_mean
from stream_engine.language.files import LINE_END, Origins
from stream_engine.language.reasoning.findings import KINDS, Finding
from stream_engine.language.syntax import Place, RuleSet
from stream_engine.language.tokens import END, Token, tokens

_COMMENT = re.compile(r"//[ \t/]*allow\(([^)\r\n]*)\)[^\r\n]*|//[^\r\n]*|/\*[\s\S]*?\*/")


class _Comment(NamedTuple):
    place: Place
    names: list[str]


class Allowances:
    """What the comments of a file allow. `faults` are the findings about those comments themselves."""

    def __init__(self, rules: RuleSet) -> None:
        self.faults: list[Finding] = []
        self._starts, self._names = [Place(0)], [set[str]()]
        """Where each statement starts, and what is allowed in it."""
        if "allow(" not in rules.text:
            return
        origins, before = Origins(rules.text, rules.source), None
        for comments, token in _commented(rules.text.removeprefix("\ufeff")):
            is_first = token.type != END and (before is None or before.text == ";")
            if is_first:
                self._starts.append(token.place)
                self._names.append(set())
            for place, names in comments:
                is_above = is_first and (before is None or before.place.line < place.line)
                if is_above and origins.number(place.line) == origins.number(token.place.line):
                    self._allow(names, place)
                else:
                    text = "This `allow` silences nothing. Put it on a line of its own, above the rule."
                    self.faults.append(Finding(place, "bad-allow", text))
            before = token

    def remaining(self, findings: Iterable[Finding]) -> list[Finding]:
        return [one for one in findings if one.kind not in self._names[bisect_right(self._starts, one.place) - 1]]

    def _allow(self, names: list[str], place: Place) -> None:
        self._names[-1].update(names)
        for name in names:
            if name not in KINDS:
                hint = did_you_mean(name, KINDS) or " Give the name that ends the warning, in square brackets."
                what = f"No warning is called `{name}`." if name else "This `allow` lacks a name."
                self.faults.append(Finding(place, "bad-allow", what + hint))


def _commented(text: str) -> Iterator[tuple[list[_Comment], Token]]:
    """Each token, with the `allow` comments between it and the one before."""
    line_starts = [0, *accumulate(map(len, LINE_END.split(text)))][::2]
    end = 0
    for token in tokens(text, tuple):
        start = len(text) if token.type == END else line_starts[token.place.line - 1] + token.place.column - 1
        comments = []
        for found in _COMMENT.finditer(text, end, start):
            if found[1] is not None:
                line = bisect_right(line_starts, found.start())
                place = Place(line, found.start() - line_starts[line - 1] + 1)
                comments.append(_Comment(place, [name.strip() for name in found[1].split(",")]))
        yield comments, token
        end = start + len(token.text)
