"""All that the service needs of the private parts of Faust 0.15.3 and aiokafka 0.14.0, and its mends to them.

This module is the whole interface. Use its clients in place of aiokafka's: they go on when a broker hangs.
"""

from collections.abc import Awaitable, Callable, Mapping
from typing import TYPE_CHECKING, Any

from stream_engine.service.kafka.private.clients import Admin, Consumer, Producer, stop_consumer, stop_producer
from stream_engine.service.kafka.private.membership import FencedInstanceIdError
from stream_engine.service.kafka.private.network import first_answer, greet_broker
from stream_engine.service.kafka.private.records import batches_of

if TYPE_CHECKING:
    from stream_engine.service.kafka.feed import Fetch
    from stream_engine.service.kafka.private.faust_app import FetchApp

__all__ = [
    "Admin",
    "Consumer",
    "FencedInstanceIdError",
    "Producer",
    "batches_of",
    "fetch_app",
    "first_answer",
    "greet_broker",
    "stop_consumer",
    "stop_producer",
]


def fetch_app(
    group: str, consumer_arguments: Mapping[str, Any], next_fetches: Callable[[], Awaitable[list["Fetch"]]]
) -> "FetchApp":
    """A Faust app whose events are whole fetches. Faust is slow to import, so only those who call this load it."""
    from stream_engine.service.kafka.private.faust_app import FetchApp

    return FetchApp(group, consumer_arguments, next_fetches)
