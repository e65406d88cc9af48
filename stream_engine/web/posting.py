"""Updates sent over HTTP. They are checked first, so that the sender hears of a fault and nothing of it is applied."""

import asyncio

from aiohttp import web

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.machine import now_ms
from stream_engine.web import answers
from stream_engine.web.parameters import Parameters, read_bytes
from stream_engine.web.site import WebContext

ONE_MESSAGE = "application/json"
A_MESSAGE_A_LINE = "application/x-ndjson"


async def post_updates(site: WebContext, request: web.Request, query: Parameters) -> answers.Accepted:
    body = await read_bytes(request, ONE_MESSAGE, A_MESSAGE_A_LINE)
    decoder = Decoder(site.times, site.worker.settings.max_future_ms)
    messages, accepted = await asyncio.to_thread(_check, body, request.content_type == A_MESSAGE_A_LINE, decoder)
    await site.worker.send(messages)
    return answers.Accepted(accepted)


def _check(body: bytes, in_lines: bool, decoder: Decoder) -> tuple[list[bytes], int]:
    """The messages of a body, and the number of updates in them."""
    lines = {number: line for number, line in enumerate(body.split(b"\n") if in_lines else [body], 1) if line.strip()}
    if not lines:
        raise InputError("The body is empty. Send an update, or an array of them.")
    decoded = decoder.decode(lines.values(), now_ms())
    for rejection in decoded.rejections:
        place = f"line {list(lines)[rejection.index]}: " if in_lines else ""
        raise InputError(f"Nothing was sent: {place}{rejection.reason}")
    return list(lines.values()), sum(map(len, decoded.updates.values()))
