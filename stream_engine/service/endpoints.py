"""The settings that say where Kafka and Redis are, and how to log in. Importing them loads no client library."""

import re
import shlex
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from stream_engine.service.cleartext import CleartextSettings

KAFKA_PORT = 9092
_BROKER = re.compile(r"(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(?P<port>[0-9]{1,5}))?")


def host_and_port(broker: str) -> tuple[str, int]:
    host, _, port = broker.rpartition(":")
    return host.strip("[]"), int(port)


class KafkaSettings(CleartextSettings):
    kafka: str = Field(
        default=f"localhost:{KAFKA_PORT}", description="Kafka brokers, as HOST:PORT, separated by commas."
    )
    kafka_tls: bool = Field(
        default=False, description="Connect to Kafka over TLS. A CA or certificate file implies it."
    )
    kafka_ca_file: Path | None = Field(
        default=None, description="PEM file of the CAs to trust, in place of the system's."
    )
    kafka_cert_file: Path | None = Field(default=None, description="PEM file of the client certificate for Kafka.")
    kafka_key_file: Path | None = Field(
        default=None, description="PEM file of that certificate's key, if it is not in it."
    )
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = Field(
        default="PLAIN", description="The SASL mechanism, used when there is a user name. A token implies OAUTHBEARER."
    )
    kafka_username: str | None = Field(default=None, description="The SASL user name.")
    kafka_password: SecretStr | None = Field(default=None, description="The SASL password. Best given as a variable.")
    kafka_token_file: Path | None = Field(
        default=None, description="A file with a token for SASL OAUTHBEARER. It is read anew at each login."
    )
    # The command may hold a secret, so it is left out of the settings' repr.
    kafka_token_command: str | None = Field(
        default=None, repr=False, description="A command that prints such a token. It is run without a shell."
    )

    @property
    def kafka_uses_tls(self) -> bool:
        return bool(self.kafka_tls or self.kafka_ca_file or self.kafka_cert_file)

    @property
    def kafka_login(self) -> str | None:
        """The SASL mechanism in use, if there is a login."""
        if self.kafka_token_file or self.kafka_token_command:
            return "OAUTHBEARER"
        return None if self.kafka_password is None else self.kafka_sasl_mechanism

    @field_validator("kafka_token_command")
    @classmethod
    def _has_words(cls, text: str | None) -> str | None:
        if text is not None and not shlex.split(text):
            raise ValueError("write a program and its arguments")
        return text

    @field_validator("kafka")
    @classmethod
    def _with_ports(cls, text: str) -> str:
        brokers = []
        for part in text.split(","):
            found = _BROKER.fullmatch(part.strip())
            if not found or not 0 < int(found["port"] or KAFKA_PORT) < 65536:
                raise ValueError("write each broker as HOST:PORT, with no scheme or user name")
            brokers.append(f"{found['host']}:{found['port'] or KAFKA_PORT}")
        return ",".join(brokers)

    @model_validator(mode="after")
    def _kafka_login_is_whole(self) -> Self:
        if (self.kafka_username is None) != (self.kafka_password is None):
            raise ValueError("SASL needs both kafka_username and kafka_password")
        if self.kafka_key_file and not self.kafka_cert_file:
            raise ValueError("kafka_key_file needs kafka_cert_file")
        tokens = [source for source in (self.kafka_token_file, self.kafka_token_command) if source]
        if len(tokens) + (self.kafka_password is not None) > 1:
            raise ValueError("give only one of kafka_password, kafka_token_file and kafka_token_command")
        if self.kafka_sasl_mechanism == "OAUTHBEARER" and not tokens:
            raise ValueError("OAUTHBEARER needs kafka_token_file or kafka_token_command")
        if tokens and self.kafka_sasl_mechanism.startswith("SCRAM"):
            raise ValueError("a token is for OAUTHBEARER, so leave out kafka_sasl_mechanism")
        return self

    @model_validator(mode="after")
    def _kafka_login_is_private(self) -> Self:
        # SCRAM too: who has seen its exchange can try passwords against it at leisure.
        if self.kafka_login and not self.kafka_uses_tls:
            for host, _ in map(host_and_port, self.kafka.split(",")):
                self.check_cleartext("The login for Kafka", host, "Set --kafka-tls")
        return self


class RedisSettings(CleartextSettings):
    # The URL may hold a password, so it is left out of the settings' repr.
    redis: str = Field(
        default="redis://localhost:6379",
        repr=False,
        description="The URL of Redis: redis://HOST:PORT/DB, or rediss:// for TLS.",
    )
    redis_password: SecretStr | None = Field(default=None, description="Redis's password. Best given as a variable.")
    redis_ca_file: Path | None = Field(default=None, description="PEM file of further CAs to trust for Redis.")
    redis_cert_file: Path | None = Field(default=None, description="PEM file of the client certificate for Redis.")
    redis_key_file: Path | None = Field(
        default=None, description="PEM file of that certificate's key, if it is not in it."
    )

    @property
    def redis_address(self) -> str:
        """HOST:PORT, safe to show."""
        return urlsplit(self.redis).netloc.rpartition("@")[2]

    @field_validator("redis")
    @classmethod
    def _is_a_url(cls, text: str) -> str:
        try:
            url = urlsplit(text)
            plain = re.fullmatch(r"(/[0-9]*)?", url.path) and not url.query and not url.fragment
            if url.scheme in ("redis", "rediss") and url.hostname and url.port != 0 and plain:
                return text
        except ValueError:
            pass  # Its message would quote a part of the URL.
        raise ValueError(
            "write redis://[USER@]HOST[:PORT][/DB], or rediss:// for TLS, and give the password as redis_password"
        )

    @model_validator(mode="after")
    def _redis_login_is_whole(self) -> Self:
        if (self.redis_ca_file or self.redis_cert_file) and urlsplit(self.redis).scheme != "rediss":
            raise ValueError("Redis's certificate files need a URL that starts with rediss://")
        if self.redis_key_file and not self.redis_cert_file:
            raise ValueError("redis_key_file needs redis_cert_file")
        if self.redis_password and urlsplit(self.redis).password:
            raise ValueError("give Redis's password in its URL or as redis_password, not both")
        return self

    @model_validator(mode="after")
    def _redis_login_is_private(self) -> Self:
        url = urlsplit(self.redis)
        if (self.redis_password or url.password) and url.scheme != "rediss":
            self.check_cleartext("Redis's password", url.hostname or "", "Use rediss:// in --redis")
        return self
