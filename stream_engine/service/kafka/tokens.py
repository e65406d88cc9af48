"""The tokens of OAUTHBEARER logins. aiokafka asks for one at each new connection, from several event loops."""

import asyncio
import logging
import math
import re
import shlex
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

log = logging.getLogger("stream_engine.service")

COMMAND_TIMEOUT_S = 20
COMMAND_REUSE_S = 5
"""A worker opens dozens of connections at once, and a command may take a second."""

_TOKEN = re.compile(r"[!-~]+")


class TokenError(KafkaConnectionError):  # type: ignore[misc]
    """There is no token to be had. aiokafka takes this for a failed connection, and so tries again."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gives what `read` returns. Its outcome, be it a failure, stands for `reuse_s`.

    All reading is done on one thread, so the state needs no lock and belongs to no event loop.
    """

    def __init__(self, source: str, read: Callable[[], bytes], reuse_s: float) -> None:
        self._source, self._read, self._reuse_s = source, read, reuse_s
        self._thread = ThreadPoolExecutor(1, "kafka-token")
        self._token, self._fault, self._stale_at_s = "", "", -math.inf

    async def token(self) -> str:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._current)

    def _current(self) -> str:
        if time.monotonic() >= self._stale_at_s:
            had_one = bool(self._token)
            self._token, self._fault = self._fresh()
            self._stale_at_s = time.monotonic() + self._reuse_s
            if had_one and self._fault:  # aiokafka would retry in silence.
                log.warning("Cannot log in to Kafka: %s", self._fault)
        if self._fault:
            raise TokenError(self._fault)
        return self._token

    def _fresh(self) -> tuple[str, str]:
        """A token, or else why there is none. The reason quotes neither the command nor its output."""
        try:
            text = self._read().decode("utf-8-sig", "replace").strip()
        except OSError as error:
            cause = error.strerror
        except subprocess.CalledProcessError as error:
            cause = f"exit code {error.returncode}"
        except subprocess.TimeoutExpired:
            cause = f"no end in {COMMAND_TIMEOUT_S} s"
        else:
            if _TOKEN.fullmatch(text):
                return text, ""
            cause = "it must give one word of ASCII, and nothing else"
        return "", f"there is no token ({cause}). Check {self._source}."


@cache
def tokens_in_file(path: Path) -> Tokens:
    return Tokens("--kafka-token-file", path.read_bytes, reuse_s=0)


@cache
def tokens_of_command(command: str) -> Tokens:
    def run() -> bytes:
        return subprocess.check_output(shlex.split(command), stdin=subprocess.DEVNULL, timeout=COMMAND_TIMEOUT_S)

    return Tokens("--kafka-token-command", run, COMMAND_REUSE_S)
