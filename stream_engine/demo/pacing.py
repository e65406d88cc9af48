"""Keeps consumers from spinning on the embedded broker, which answers an empty fetch at once instead of waiting.

`python -m stream_engine.demo.pacing` is the program `stream-engine`, with its fetches paced.
"""

import asyncio
import runpy
import sys
from functools import cache
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest

EMPTY_FETCH_S = 0.015
PACED_PROGRAM = (sys.executable, "-P", "-m", "stream_engine.demo.pacing")


@cache
def pace_empty_fetches() -> None:
    """From now on, a fetch of this process that brings nothing takes at least `EMPTY_FETCH_S`."""
    send = AIOKafkaClient.send

    async def paced(client: AIOKafkaClient, node: int, request: Any, **options: Any) -> Any:
        clock = asyncio.get_running_loop().time
        earliest_s = clock() + EMPTY_FETCH_S
        response = await send(client, node, request, **options)
        if isinstance(request, FetchRequest) and clock() < earliest_s and _is_empty(response):
            await asyncio.sleep(EMPTY_FETCH_S)
        return response

    AIOKafkaClient.send = paced


def _is_empty(response: Any) -> bool:
    return not any(records for _, partitions in response.topics for *_, records in partitions)


if __name__ == "__main__":
    pace_empty_fetches()
    runpy.run_module("stream_engine", run_name="__main__")
