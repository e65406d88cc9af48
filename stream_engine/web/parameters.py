"""What requests may say, and how it is checked. These types are the parameters and bodies of /openapi.json."""

import zlib
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_GRAPH_CHARS, MAX_NAME_CHARS
from stream_engine.learning.forecasting.intervals import Strategy
from stream_engine.questions.facts import FactJson, Time, ValueJson
from stream_engine.web.refusals import Refusal

MOST_ROWS = 1000
MOST_TEXT_CHARS = 65_536
MOST_QUESTION_BYTES = 2 * 2**20
"""Twice the largest record. A question is decoded on the event loop, and can take thirty times its size."""

T = TypeVar("T")

Limit: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_ROWS, description="The most items to give.")]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_CHARS)]
NodeId: TypeAlias = Annotated[Name, Meta(description="A node's id.")]
Text: TypeAlias = Annotated[str, Meta(max_length=MOST_TEXT_CHARS)]
Offset: TypeAlias = Annotated[int, Meta(ge=0, le=2**52, description="The `next` of the page before.")]
Moment: TypeAlias = Annotated[Name, Meta(description="A time, or a duration after the watermark such as `+1h`.")]
Status: TypeAlias = Literal[
    "open", "fulfilled", "expired", "retracted", "deduced", "invalidated", "raised", "cleared", "rejected", "late"
]


class Parameters(Struct, forbid_unknown_fields=True, kw_only=True):
    pass


class Paged(Parameters, kw_only=True):
    cursor: Offset = 0
    limit: Limit = 100


class OfGraph(Parameters, kw_only=True):
    graph: Annotated[str, Meta(min_length=1, max_length=MAX_GRAPH_CHARS, description="Which graph.")] = DEFAULT_GRAPH


class OfRules(OfGraph, kw_only=True):
    q: Annotated[Text, Meta(description="A part of a rule's name or of one of its labels.")] = ""
    order: Literal["file", "cpu", "matches", "settled", "drift"] = "file"
    cursor: Offset = 0
    limit: Limit = 100


class OfRecords(OfGraph, kw_only=True):
    status: Status | None = None
    rule: Name | None = None
    node: Annotated[Name, Meta(description="A node of the record's fact, match, trigger or values.")] | None = None
    q: Annotated[Name, Meta(description="Text in any of the record's values, in any letter case.")] | None = None


class OfFeed(OfRecords, kw_only=True):
    cursor: Offset | None = None
    limit: Limit = 100


class OfEvents(OfRecords, kw_only=True):
    after: Annotated[int, Meta(ge=0, le=2**52, description="An event's id. `Last-Event-ID` overrides it.")] | None = (
        None
    )


class OfNode(OfGraph, kw_only=True):
    node: NodeId
    limit: Limit = 100


class OfLookup(OfNode, kw_only=True):
    cursor: Annotated[Text, Meta(description="The `next` of the page before.")] = ""


class OfSearch(OfGraph, kw_only=True):
    q: Annotated[Text, Meta(description="A part of a node's id.")] = ""
    limit: Limit = 100


class OfForecast(OfGraph, kw_only=True, rename={"start": "from", "stop": "to"}):
    node: NodeId
    label: Name | None = None
    incoming: Annotated[bool, Meta(description="Forecast links to the node, not from it.")] = False
    start: Moment | None = None
    stop: Moment | None = None
    strategy: Strategy = "ignorance"
    limit: Limit = 10


class Query(Parameters, kw_only=True):
    """`MATCH paths [WHERE condition] [RETURN ...]`. `parameters` has the value of each `$name`."""

    pattern: Text
    parameters: dict[str, ValueJson] | None = None
    limit: Limit = 100


class DraftText(Parameters, kw_only=True):
    """One or more rules, as in a rule file."""

    rule: Text
    limit: Limit = 100


class Result(Struct, kw_only=True, omit_defaults=True):
    """A record as it was published. It needs only the fields that identify it."""

    kind: Literal["association", "prediction", "violation", "alert"] | None = None
    status: Status | None = None
    batch: Annotated[int, Meta(ge=1, le=2**52)] | None = None
    rule: str | None = None
    fact: FactJson | None = None
    at: Time | None = None
    match: dict[str, str] | None = None
    reason: str | None = None
    trigger: FactJson | None = None
    values: dict[str, ValueJson] | list[ValueJson] | None = None
    late: bool = False
    evidence: Annotated[list[FactJson], Meta(max_length=MOST_ROWS)] | None = None
    evidence_count: int = 0


def read_query(request: web.Request, kind: type[T]) -> T:
    """The query string as a `kind`."""
    known = [field.encode_name for field in msgspec.structs.fields(kind)]  # type: ignore[arg-type]
    for name in request.query:
        if name not in known:
            raise InputError(f"There is no parameter `{name[:40]}` here.{did_you_mean(name, known)}")
        if len(request.query.getall(name)) > 1:
            raise InputError(f"The parameter `{name}` is given twice. Give it once.")
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"Bad parameter: {str(error).replace('$.', '')}. See /openapi.json.") from None


async def read_bytes(request: web.Request, *media_types: str) -> bytes:
    """The body. No page of another site can send these types without asking first, and it is never allowed."""
    if request.content_type not in media_types:
        raise Refusal(415, f"Send the body with `Content-Type: {' or '.join(media_types)}`.")
    body, encoding = await request.read(), request.headers.get("Content-Encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "deflate"):
        raise Refusal(415, "Send the body as it is, or with `Content-Encoding: gzip`.")
    return body if encoding == "identity" else _inflate(body, request.client_max_size)


def _inflate(packed: bytes, most_bytes: int) -> bytes:
    """aiohttp would do this, but goes far past the limit before it looks."""
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)  # With gzip's header or zlib's.
    try:
        body = inflater.decompress(packed, most_bytes + 1)
    except zlib.error as error:
        raise web.RequestPayloadError from error
    if len(body) > most_bytes:
        raise web.HTTPRequestEntityTooLarge(most_bytes, len(body))
    if not inflater.eof or inflater.unused_data:
        raise web.RequestPayloadError
    return body


async def read_body(request: web.Request, kind: Any) -> Any:
    body = await read_bytes(request, "application/json")
    if len(body) > MOST_QUESTION_BYTES:
        raise Refusal(413, f"The body is larger than {MOST_QUESTION_BYTES // 2**20} MiB. Ask a shorter question.")
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"Bad body: {str(error).replace('$.', '')}. See /openapi.json.") from None
