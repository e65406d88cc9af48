"""What `check` has to say about a rule file."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias, get_args

from stream_engine.language.syntax import Place

Kind: TypeAlias = Literal[
    "never-fires",
    "conflict",
    "implied",
    "self-fulfilling",
    "contradiction",
    "implied-chain",
    "undecided",
    "deduced-window",
    "cross-product",
    "hub",
    "short-keep",
    "unused",
    "missing-colon",
    "repeated-terms",
    "given-and-deduced",
    "text-plus",
    "no-input",
    "bad-allow",
]
KINDS: tuple[Kind, ...] = get_args(Kind)

_LISTED = 5


class Finding(NamedTuple):
    place: Place
    kind: Kind
    text: str


def listing(names: Iterable[str]) -> str:
    """Names in backticks, as a phrase. Of many, the first few stand for the rest."""
    quoted = [f"`{name}`" for name in dict.fromkeys(names)]
    if len(quoted) > _LISTED + 1:
        quoted[_LISTED:] = [f"{len(quoted) - _LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
