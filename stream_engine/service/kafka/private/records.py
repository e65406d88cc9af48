"""Records in and out of record batches, without aiokafka's Python for each of them. That costs more than decoding."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile
from operator import length_hint
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords

from stream_engine.machine import now_ms

_NO_HEADERS: list[Any] = []


def batches_of(producer: AIOKafkaProducer, pairs: Iterable[tuple[bytes | None, bytes | None]]) -> Iterator[Any]:
    """Keys and values as batches for `send_batch`. An empty batch takes a record of any size."""
    batch, count, t_ms = producer.create_batch(), 0, now_ms()
    append = batch._builder.append
    for key, value in pairs:
        while append(count, t_ms, key, value, _NO_HEADERS) is None:
            batch._relative_offset = count
            yield batch
            batch, count = producer.create_batch(), 0
            append = batch._builder.append
        count += 1
    if count:
        batch._relative_offset = count
        yield batch


class RawResults(OrderedDict[Any, Any]):
    """In place of a fetcher's results, it has `getmany` give records as the C parser makes them.

    Those have `offset`, `timestamp`, `key` and `value`, but no topic or partition.
    """

    def __setitem__(self, partition: Any, result: Any) -> None:
        if isinstance(result, FetchResult):
            result._partition_records = _RawRecords(result._partition_records)
        super().__setitem__(partition, result)


class _RawRecords:
    """aiokafka still checks each batch and passes over aborted ones, but takes a whole batch for one record."""

    def __init__(self, checked: PartitionRecords) -> None:
        self._start, self._checked = checked.next_fetch_offset, checked
        checked._records, checked._consumer_record = _Batches(checked._records), _records_of
        self._batch: list[Any] = []
        self._rest = iter(self._batch)

    @property
    def next_fetch_offset(self) -> int:
        left = length_hint(self._rest)
        return int(self._batch[-left].offset if left else self._checked.next_fetch_offset)

    def __iter__(self) -> Iterator[Any]:
        return chain(self._rest, chain.from_iterable(map(self._begin, self._checked)))

    def _begin(self, batch: list[Any]) -> Iterator[Any]:
        is_cut = batch[0].offset < self._start
        self._batch = list(dropwhile(lambda record: record.offset < self._start, batch)) if is_cut else batch
        self._rest = iter(self._batch)
        return self._rest


class _Batches:
    def __init__(self, batches: Any) -> None:
        self._batches, self.has_next = batches, batches.has_next

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        return batch if batch.is_control_batch else _Whole(batch)


class _Whole:
    """A batch whose only record is itself."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator["_Whole"]:
        self.records = list(self._batch)
        if self.records:
            self.offset = self.records[-1].offset
            yield self


def _records_of(_: object, whole: _Whole) -> list[Any]:
    return whole.records
