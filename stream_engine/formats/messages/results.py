"""The net change of a batch as columns: what comes out of the engine.

A block holds records of one kind and status. Nodes are codes into `Results.names`. Blocks are in the order of
their records, and stay valid while the engine goes on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from stream_engine.arrays import Ints
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.syntax import PredictRule, Value


@dataclass(frozen=True)
class Matches:
    """One match for each record of a block: a column of nodes for each named variable."""

    variables: tuple[str, ...]
    nodes: Sequence[Ints]


@dataclass(frozen=True)
class LinkFacts:
    """Links, each with the label `labels[label]`."""

    src: Ints
    label: Ints
    dst: Ints
    labels: Sequence[str]


@dataclass(frozen=True)
class AttributeFacts:
    node: Ints
    attr: Sequence[str]
    value: Sequence[Value | None]


Facts: TypeAlias = LinkFacts | AttributeFacts


@dataclass(frozen=True)
class Deduced:
    """New associations, each deduced by the rule named `rules[rule]`."""

    facts: Facts
    rule: Ints
    rules: Sequence[str]
    match: Matches


@dataclass(frozen=True)
class Invalidated:
    facts: Facts
    reason: Literal["superseded", "unsupported"]


@dataclass(frozen=True)
class Predictions:
    """Predictions by `rules[rule]`, whose head gives the label, or the attribute and value.

    An attribute prediction has its node in `src`, and nothing of meaning in `dst`.
    """

    status: Literal["open", "fulfilled", "expired", "retracted"]
    rule: Ints
    rules: Sequence[PredictRule]
    src: Ints
    dst: Ints
    at_ms: Ints
    match: Matches | None = None


@dataclass(frozen=True)
class Denials:
    """Violations of a `FALSE` head. A rule with no named node has one violation at most, hence `count`."""

    status: Literal["raised", "cleared"]
    rule: str
    match: Matches
    count: int


@dataclass(frozen=True)
class Conflicts:
    """Violations by attributes of several values. Those that are raised have `values`."""

    status: Literal["raised", "cleared"]
    node: Ints
    attr: Sequence[str]
    values: Sequence[Sequence[Value]] | None = None


@dataclass(frozen=True)
class Late:
    """The `rows` of `updates` that are late events."""

    updates: Updates
    rows: Ints
    watermark_ms: int


Block: TypeAlias = Deduced | Invalidated | Predictions | Denials | Conflicts | Late


def size_of(block: Block) -> int:
    """The number of records in a block."""
    match block:
        case Deduced() | Predictions():
            return len(block.rule)
        case Invalidated():
            return len(block.facts.src if isinstance(block.facts, LinkFacts) else block.facts.node)
        case Denials():
            return block.count
        case Conflicts():
            return len(block.node)
        case Late():
            return len(block.rows)


@dataclass(frozen=True)
class Results:
    graph: str
    batch: int
    names: Sequence[str]
    blocks: list[Block] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(size_of, self.blocks))
