"""The settings of a worker. Importing them loads no client library."""

import re
from pathlib import Path
from typing import Any

from pydantic import ByteSize, Field, SecretStr, field_validator

from stream_engine.formats.messages.times import parse_duration
from stream_engine.service.endpoints import KafkaSettings, RedisSettings
from stream_engine.settings import (
    BatchSettings,
    Duration,
    EngineSettings,
    RuleSettings,
    TopicSettings,
    checked_duration,
)

_SHARDS = re.compile(r"(?P<graph>.+)=(?P<count>[1-9][0-9]{0,3})", re.DOTALL)
WORDS = {"follow_clock": ("live", "off"), "input_retention": ("forever",)}
"""What these settings take besides a duration."""


class StoredSettings(EngineSettings):
    """Those that belong to the service and not to one worker. They are kept in Kafka from its first start on."""

    sources: Path | None = Field(default=None, description="A TOML file that maps further topics to updates.")
    shards: list[str] = Field(
        default=[], description="GRAPH=K shares a graph's triggers among K shards. Give it before its first update."
    )
    follow_clock: str = Field(
        default="live",
        description="`live`: graphs with current events follow the clock, a minute behind. "
        "A duration: all graphs are moved up to the clock that often. `off`: only input moves a watermark.",
    )
    input_retention: str = Field(
        default="7d", description="How long updates stay in their topic, or `forever`. Unread ones stay in any case."
    )

    @field_validator("shards")
    @classmethod
    def _name_and_count(cls, items: list[str]) -> list[str]:
        if not all(map(_SHARDS.fullmatch, items)):
            raise ValueError("write GRAPH=K, such as default=4")
        return items

    @field_validator(*WORDS, mode="before")
    @classmethod
    def _word_or_duration(cls, value: Any, info: Any) -> Any:
        return value if value in WORDS[info.field_name] else checked_duration(value)

    @property
    def shard_counts(self) -> dict[str, int]:
        return {found["graph"]: int(found["count"]) for found in map(_SHARDS.fullmatch, self.shards) if found}


class ServeSettings(RuleSettings, KafkaSettings, RedisSettings, TopicSettings, StoredSettings, BatchSettings):
    host: str = Field(default="127.0.0.1", description="The address that the dashboard and the API listen on.")
    port: int = Field(default=6066, ge=0, le=65535, description="Their port; 0 takes a free one.")
    token: SecretStr | None = Field(default=None, description="A bearer token that the API then asks for.")
    advertise_url: str | None = Field(default=None, description="The URL at which other workers reach this one.")
    worker_id: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z0-9._-]{1,200}$",
        description="A stable name. A worker that restarts under it within --session-timeout keeps its partitions.",
    )
    session_timeout: Duration = Field(
        default="30s", description="How long a worker may be silent before others take its partitions."
    )
    max_memory: ByteSize | None = Field(
        default=None,
        description="A graph is halted before the worker takes this much, such as 600MiB. "
        "The default is 80% of the container's or the machine's memory.",
    )
    journal_partitions: int = Field(
        default=8, ge=1, description="The partitions of a new journal: the most workers that can hold graphs."
    )
    replicas: int | None = Field(
        default=None, ge=1, description="The replicas of each topic. The default is 3, or as many as there are brokers."
    )
    snapshot_interval: Duration = Field(default="30s", description="The time between snapshots in Redis.")
    checkpoint_interval: Duration = Field(
        default="10m", description="The time between checkpoints in Kafka, each of which trims the journal."
    )


class OperatorSettings(KafkaSettings, TopicSettings):
    timeout: Duration = Field(default="2m", description="How long to wait for a worker's answer.")


def seconds(duration: str) -> float:
    return parse_duration(duration) / 1000
