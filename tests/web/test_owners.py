import asyncio
from types import SimpleNamespace

import pytest

from stream_engine.web.owners import BURST_S, MOST_WAITING, SHARE_OF_TIME, Turns
from stream_engine.web.refusals import Refusal

CONNECTED = SimpleNamespace(transport=object())


def test_questions_without_end_get_only_their_share_of_the_time():
    turns, now_s = Turns(), 0.0
    for _ in range(1000):
        now_s += turns.delay_s(now_s)
        turns.charge(now_s, now_s + 2)
        now_s += 2
    assert 2000 / now_s == pytest.approx(SHARE_OF_TIME, rel=0.01)


def test_a_burst_of_quick_questions_does_not_wait():
    turns = Turns()
    for tenth in range(10):
        assert turns.delay_s(100 + tenth * BURST_S / 10) == 0
        turns.charge(100 + tenth * BURST_S / 10, 100 + (tenth + 1) * BURST_S / 10)


async def test_the_queue_is_bounded_and_skips_clients_that_left():
    async def ask(turns, request):
        try:
            async with turns.take(request):
                return 200
        except Refusal as refusal:
            return refusal.status

    turns = Turns()
    requests = [CONNECTED, SimpleNamespace(transport=None), *[CONNECTED] * (MOST_WAITING - 1)]
    statuses = await asyncio.gather(*(ask(turns, request) for request in requests))
    assert statuses == [200, 408, *[200] * (MOST_WAITING - 2), 429]
    assert await ask(turns, CONNECTED) == 200
