"""A client for Redis, TLS for it and for Kafka, and the one line that says why a server cannot be used."""

import errno
import socket
import ssl
from pathlib import Path
from typing import Any

import redis.asyncio

from stream_engine.errors import InputError, StreamEngineError
from stream_engine.service.endpoints import RedisSettings

CHECK_TIMEOUT_S = 30
MOST_REDIS_CONNECTIONS = 50
# asyncio gives no number when each of a name's addresses failed.
_NO_ROUTE = (None, errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EADDRNOTAVAIL)


class UnreachableError(StreamEngineError):
    """Kafka or Redis does not answer, or does not let us in."""


def redis_client(settings: RedisSettings, **options: Any) -> redis.asyncio.Redis:
    """A client that connects when first used. `options` are those of `redis.asyncio.Redis`.

    When all of its connections are in use, a command waits for one, as long as it would wait for an answer.
    """
    if settings.redis_password is not None:
        options["password"] = settings.redis_password.get_secret_value()
    if settings.redis.lower().startswith("rediss:"):
        # redis-py would read the files only when it connects, and not say which one is at fault.
        tls_context(settings.redis_ca_file, settings.redis_cert_file, settings.redis_key_file)
        options |= {
            "ssl_ca_certs": settings.redis_ca_file,
            "ssl_certfile": settings.redis_cert_file,
            "ssl_keyfile": settings.redis_key_file,
            "ssl_check_hostname": True,
        }
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        settings.redis, max_connections=MOST_REDIS_CONNECTIONS, timeout=options.get("socket_timeout"), **options
    )
    return redis.asyncio.Redis.from_pool(pool)


async def check_redis(settings: RedisSettings) -> None:
    """Raise UnreachableError unless Redis answers."""
    client = redis_client(settings, socket_connect_timeout=CHECK_TIMEOUT_S, socket_timeout=CHECK_TIMEOUT_S)
    try:
        async with client:
            await client.ping()
    except (OSError, redis.RedisError) as error:
        raise UnreachableError(f"Cannot use Redis at {settings.redis_address}: {_redis_cause(error)}") from None


def tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    for path in (ca_file, cert_file, key_file):
        if path and not path.is_file():
            raise InputError(f"{path}: no such file. Check the TLS settings.")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError(f"{ca_file}: cannot read CA certificates from it. It must be a readable PEM file.") from None
    if cert_file:
        try:
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError:
            raise InputError(
                f"{cert_file}: cannot read a certificate and its key. Both must be PEM, and the key not encrypted."
            ) from None
    return context


def _redis_cause(error: BaseException) -> str:
    if isinstance(error, redis.AuthenticationError):
        return "it refused the login. Check the user name in --redis, and the password."
    if isinstance(error, redis.ResponseError):
        return "it refused the first command. Check the database number in --redis, and the user's rights."
    return network_cause(error.__context__ or error, "redis") or (
        "it closed the connection. Check that this is a Redis port, and whether it needs rediss:// or "
        "--redis-cert-file."
    )


def network_cause(error: BaseException, flag: str) -> str | None:
    """Why no connection was made; None if one was made and then lost."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check --{flag}-ca-file and the host name."
    if isinstance(error, TimeoutError):
        return f"no answer in {CHECK_TIMEOUT_S} s. Check --{flag}, and that both sides agree on TLS."
    if isinstance(error, socket.gaierror):
        return f"the host name is not known. Correct --{flag}."
    if isinstance(error, ConnectionRefusedError) or (type(error) is OSError and error.errno in _NO_ROUTE):
        return f"nothing answers at that address. Start it, or correct --{flag}."
    return None
