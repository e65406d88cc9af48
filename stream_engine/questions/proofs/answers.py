"""Proofs and explanations. The names and docstrings here are those of /openapi.json."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from stream_engine.questions.facts import FactJson, Time, ValueJson

StepKind: TypeAlias = Literal[
    "given",
    "deduced",
    "asserted",
    "term",
    "prediction",
    "alert",
    "evidence",
    "denial",
    "conflict",
    "divergence",
    "circular",
    "unexplored",
]


class Check(Struct, kw_only=True):
    """`values` has what was computed for it, by the text of each expression."""

    kind: str
    count: int | UnsetType = UNSET
    text: str
    values: dict[str, ValueJson] | UnsetType = UNSET


class Step(Struct):
    """`premises` are indexes of other steps."""

    kind: StepKind
    fact: FactJson | None
    # A given or unexplored step leaves the rest out. The schema's defaults say how to read that.
    rule: Annotated[str | UnsetType | None, Meta(extra_json_schema={"default": None})] = UNSET
    match: Annotated[dict[str, str] | UnsetType, Meta(extra_json_schema={"default": {}})] = UNSET
    premises: Annotated[list[int] | UnsetType, Meta(extra_json_schema={"default": []})] = UNSET
    checks: Annotated[list[Check] | UnsetType, Meta(extra_json_schema={"default": []})] = UNSET
    at: Time | UnsetType = UNSET
    sealed: bool | UnsetType = UNSET
    values: Annotated[dict[str, ValueJson] | UnsetType, Meta(description="Of an alert, or of a term.")] = UNSET


class Proof(Struct):
    """The first step is the record."""

    steps: list[Step]
    truncated: bool


class Cause(Struct):
    index: int
    update: dict[str, Any]
    effect: str


class Explanation(Struct, kw_only=True):
    """`as_of` is the batch after which the proof held, or null if it holds now. An ending also has its `causes`."""

    proof: Proof
    causes: list[Cause] | UnsetType = UNSET
    truncated: bool | UnsetType = UNSET
    as_of: int | None
