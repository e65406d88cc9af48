"""What the intake makes of input records: batches for the journal, and rejections. It does no I/O."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from aiokafka import TopicPartition

from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate
from stream_engine.formats.messages.decoding import Decoder, Rejection, echo
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.sources.sources import TopicSource
from stream_engine.service.intake.holds import Holds
from stream_engine.service.kafka.feed import Fetch, Record, value_of


@dataclass
class Sorted:
    """Accepted updates by graph, and each rejection with where it came from.

    `taken_ms` is the clock. `now_ms` is when the input came: events dated later do not move a watermark yet.
    """

    taken_ms: int
    now_ms: int
    updates: dict[str, Updates] = field(default_factory=dict)
    rejections: list[tuple[Rejection, dict[str, str | int]]] = field(default_factory=list)


def sort_input(
    fetches: Iterable[Fetch],
    decoder: Decoder,
    sources: Mapping[str, TopicSource],
    holds: Holds[TopicPartition],
    clock_ms: int,
    read_until_ms: int,
) -> Sorted:
    """All input that came before `read_until_ms` has been read. Kafka's timestamps tell about the rest."""
    by_partition: defaultdict[TopicPartition, list[Record]] = defaultdict(list)
    for fetch in fetches:
        by_partition[fetch.partition] += fetch.records
    parts: defaultdict[str, list[Updates]] = defaultdict(list)
    rejections, arrivals_ms = [], []
    for partition, records in by_partition.items():
        if not records:
            continue
        stamp_ms = records[-1].timestamp or -1
        arrivals_ms.append(max(read_until_ms, stamp_ms if 0 < stamp_ms < clock_ms else clock_ms))
        messages, refused = _messages(records, sources.get(partition.topic))
        decoded = decoder.decode(messages, clock_ms)
        for graph, updates in decoded.updates.items():
            holds.saw(partition, graph, updates, arrivals_ms[-1])
            parts[graph].append(updates)
        for rejection in sorted([*refused, *decoded.rejections], key=lambda rejection: rejection.index):
            record = records[rejection.index]
            if partition.topic in sources:
                rejection = replace(rejection, input=echo(record.value))
            rejections.append((rejection, source_of(partition, record.offset)))
    joined = {graph: concatenate(updates) for graph, updates in parts.items()}
    return Sorted(clock_ms, min(arrivals_ms, default=read_until_ms), joined, rejections)


def source_of(partition: TopicPartition, offset: int) -> dict[str, str | int]:
    return {"topic": partition.topic, "partition": partition.partition, "offset": offset}


class Placement:
    """The journal partitions of each graph, one for each shard. A new graph gets those that hold the fewest."""

    def __init__(self, graphs: Mapping[str, list[int]], partitions: int) -> None:
        self.graphs = dict(graphs)
        self._partitions = partitions
        self._load = Counter(number for numbers in graphs.values() for number in numbers)

    def add(self, graph: str, shards: int) -> list[int]:
        numbers = self.graphs[graph] = sorted(range(self._partitions), key=self._load.__getitem__)[:shards]
        self._load.update(numbers)
        return numbers


def _messages(records: list[Record], source: TopicSource | None) -> tuple[list[bytes | None], list[Rejection]]:
    """One message for each record. An empty array stands for one that gives no update."""
    if source is None:
        return list(map(value_of, records)), []
    messages: list[bytes | None] = []
    refused = []
    for index, record in enumerate(records):
        try:
            messages.append(source.translate(record.value) or b"[]")
        except InputError as error:
            messages.append(b"[]")
            refused.append(Rejection(index, str(error), ""))
    return messages, refused
