"""The settings of a worker. Importing them loads no client library."""

import re
from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from stream_engine.formats.messages.times import parse_duration
from stream_engine.service.endpoints import KafkaSettings, RedisSettings
from stream_engine.settings import BatchSettings, Duration, EngineSettings, RuleSettings, TopicSettings

_SHARDS = re.compile(r"(?P<graph>.+)=(?P<count>[1-9][0-9]{0,3})", re.DOTALL)


class ServeSettings(RuleSettings, KafkaSettings, RedisSettings, TopicSettings, EngineSettings, BatchSettings):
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
    sources: Path | None = Field(default=None, description="A TOML file that maps further topics to updates.")
    shards: list[str] = Field(
        default=[], description="GRAPH=K shares a graph's triggers among K shards. Give it before its first update."
    )
    journal_partitions: int = Field(
        default=8, ge=1, description="The partitions of a new journal: the most workers that can hold graphs."
    )
    follow_clock: Duration | None = Field(
        default=None, description="After a graph has had no input for this long, its watermark follows the clock."
    )
    snapshot_interval: Duration = Field(default="30s", description="The time between snapshots in Redis.")
    checkpoint_interval: Duration = Field(
        default="10m", description="The time between checkpoints in Kafka, each of which trims the journal."
    )

    @field_validator("shards")
    @classmethod
    def _name_and_count(cls, items: list[str]) -> list[str]:
        if not all(map(_SHARDS.fullmatch, items)):
            raise ValueError("write GRAPH=K, such as default=4")
        return items

    @property
    def shard_counts(self) -> dict[str, int]:
        return {found["graph"]: int(found["count"]) for found in map(_SHARDS.fullmatch, self.shards) if found}


def seconds(duration: str) -> float:
    return parse_duration(duration) / 1000
