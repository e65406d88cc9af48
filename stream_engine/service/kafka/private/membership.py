"""Mends to aiokafka's membership of a group."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

from aiokafka import errors
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.protocol.group import HeartbeatRequest

from stream_engine.service.kafka.private.clients import Consumer, finish_stop
from stream_engine.service.kafka.private.records import RawResults
from stream_engine.service.kafka.private.requests import StaticHeartbeat

REJOIN_PAUSE_S = 1
TWIN_WINDOW_S = 30


class FencedInstanceIdError(errors.BrokerResponseError):  # type: ignore[misc]
    """A newer member has joined under the same static name."""

    errno = 82


class GroupMember(Consumer):
    """A consumer in a group. `is_fatal` is told each error of its membership, and it rejoins unless that says so."""

    def __init__(self, is_fatal: Callable[[BaseException], bool], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._is_fatal = is_fatal

    async def start(self) -> None:
        await super().start()
        # aiokafka has no way to choose the coordinator's class. With no subscription yet, this one has done nothing.
        coordinator, self._fetcher._records = self._coordinator, RawResults()
        coordinator.__class__, coordinator.is_fatal = _Coordinator, self._is_fatal
        # aiokafka would go on without either of these, and never fetch again.
        for task in (coordinator._coordination_task, self._fetcher._fetch_task):
            task.add_done_callback(self._on_task_end)

    async def stop(self) -> None:
        await finish_stop(self, super().stop())

    def _on_task_end(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._is_fatal(error.__cause__ or error)


class _Coordinator(GroupCoordinator):  # type: ignore[misc]
    _group_subscription: set[str] | None
    _fenced_s = -math.inf

    async def _send_req(self, request: Any) -> Any:
        if isinstance(request, HeartbeatRequest):
            request = StaticHeartbeat(self.group_id, self.generation, self.member_id, self._group_instance_id)
        response = await super()._send_req(request)
        if getattr(response, "error_code", 0) == FencedInstanceIdError.errno:
            # After a fail-over, a coordinator may know this member by an earlier id. Only a twin fences it again.
            before_s, self._fenced_s = self._fenced_s, time.monotonic()
            if self._fenced_s < before_s + TWIN_WINDOW_S:
                await self._push_error_to_user(FencedInstanceIdError())
            self.reset_generation()
            raise errors.UnknownMemberIdError
        return response

    async def _on_join_complete(self, *arguments: Any) -> None:
        """Only a leader would watch for new partitions, and a static leader that restarts is not told that it leads."""
        self._group_subscription = self._group_subscription or set(self._subscription.subscription.topics)
        await self._client._maybe_wait_metadata()
        self._metadata_snapshot = self._get_metadata_snapshot()
        await super()._on_join_complete(*arguments)

    async def _push_error_to_user(self, error: BaseException) -> None:
        """aiokafka would wait for a fetch to take the error, and a member without partitions makes none."""
        await asyncio.wait([self._closing], timeout=None if self.is_fatal(error) else REJOIN_PAUSE_S)
        self.request_rejoin()
