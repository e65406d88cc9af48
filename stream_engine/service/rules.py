"""Rules as the service stores them."""

import threading
from functools import lru_cache
from pathlib import Path

from stream_engine.errors import InputError
from stream_engine.language.files import RuleFiles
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


def read_request(paths: Path | RuleFiles) -> Request:
    """Check rule files and their models, and pin each model's file by its hash."""
    given, rules = RuleFiles.of(paths), read_rules(paths)
    source = rules.source if len(given.files()) > 1 else Path(rules.source).name
    return Request(pin_models(rules.text, given.parent, rules.source), source)


def check_fits(record: Outgoing, source: str, room_bytes: int) -> None:
    if len(record.values[0] or b"") > room_bytes:
        raise InputError(
            f"{source}: compressed, it must fit in {room_bytes:,} bytes. Raise max.message.bytes of {record.topic}."
        )
