"""Rules as the service stores them."""

import threading
from functools import lru_cache
from pathlib import Path

from stream_engine.errors import InputError
from stream_engine.language.parser import parse_rules
from stream_engine.language.reading import read_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.models.loading import pin_models
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.state.formats import Config, Request

_parsing = threading.Lock()
_parse = lru_cache(maxsize=4)(parse_rules)


def rules_of(config: Config | Request) -> RuleSet:
    """A mined rule set takes seconds to parse, so all partitions share one parse."""
    with _parsing:
        return _parse(config.text, config.source)


def read_request(path: Path) -> Request:
    """Check a rule file and its models, and pin each model's file by its hash."""
    return Request(pin_models(read_rules(path).text, path.parent, str(path)), path.name)


def check_fits(record: Outgoing, source: str, room_bytes: int) -> None:
    if len(record.values[0] or b"") > room_bytes:
        raise InputError(
            f"{source}: compressed, it must fit in {room_bytes:,} bytes. Raise max.message.bytes of {record.topic}."
        )
