"""Updates sent over HTTP. They are checked first, so that the sender hears of a fault and nothing of it is applied."""

import asyncio
from collections.abc import Iterator
from io import BytesIO

from aiohttp import web

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.machine import now_ms
from stream_engine.service.kafka.client import Sender
from stream_engine.web import answers
from stream_engine.web.parameters import Parameters, read_bytes
from stream_engine.web.site import WebContext

ONE_MESSAGE = "application/json"
A_MESSAGE_A_LINE = "application/x-ndjson"


async def post_updates(site: WebContext, request: web.Request, query: Parameters) -> answers.Accepted:
    body = await read_bytes(request, ONE_MESSAGE, A_MESSAGE_A_LINE)
    decoder = Decoder(site.times, site.worker.settings.max_future_ms, inputs=site.worker.rules.inputs)
    in_lines, sender = request.content_type == A_MESSAGE_A_LINE, site.worker.sender
    messages, accepted = await asyncio.to_thread(_check, body, in_lines, decoder, sender)
    await sender.send(messages)
    return answers.Accepted(accepted)


def _check(body: bytes, in_lines: bool, decoder: Decoder, sender: Sender) -> tuple[list[bytes], int]:
    """The messages of a body, and the number of updates in them.

    Decoded, a message can take fifty times its size. So its size is checked first, only one is held at a time, and
    the first fault ends the work.
    """
    if not body.strip():
        raise InputError("The body is empty. Send an update, or an array of them.")
    latest_ms, updates = decoder.latest_ms(now_ms()), 0
    for number, message in _numbered(body, in_lines):
        try:
            sender.check_size(message)
            _, rows = decoder.read(message, latest_ms)
        except InputError as error:
            place = f"line {number}: " if in_lines else ""
            raise InputError(f"Nothing was sent: {place}{error}") from None
        updates += len(rows)
    return [message for _, message in _numbered(body, in_lines)], updates


def _numbered(body: bytes, in_lines: bool) -> Iterator[tuple[int, bytes]]:
    lines = enumerate(BytesIO(body) if in_lines else [body], 1)
    return ((number, line.removesuffix(b"\n")) for number, line in lines if not line.isspace())
