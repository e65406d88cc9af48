"""What the intake makes of input records: batches for the journal, and rejections."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from aiokafka import TopicPartition

from stream_engine.formats.messages.decoding import Rejection
from stream_engine.service.intake.holds import Holds
from stream_engine.service.intake.packing import Outline, Packer, Run
from stream_engine.service.kafka.feed import Fetch, Record, value_of

Notice: TypeAlias = tuple[Rejection, dict[str, str | int]]


@dataclass
class Sorted:
    """Accepted updates by graph, as stored and in outline, and each rejection with where it came from.

    `taken_ms` is the clock. `now_ms` is when the input came: events dated later do not move a watermark yet.
    """

    taken_ms: int
    now_ms: int
    data: dict[str, bytes] = field(default_factory=dict)
    outlines: defaultdict[str, list[Outline]] = field(default_factory=lambda: defaultdict(list))
    rejections: list[Notice] = field(default_factory=list)


async def sort_input(
    fetches: Iterable[Fetch], packer: Packer, holds: Holds[TopicPartition], clock_ms: int, read_until_ms: int
) -> Sorted:
    """All input that came before `read_until_ms` has been read. Kafka's timestamps tell about the rest."""
    by_partition: defaultdict[TopicPartition, list[Record]] = defaultdict(list)
    for fetch in fetches:
        if fetch.records:
            by_partition[fetch.partition] += fetch.records
    runs = [Run(partition.topic, list(map(value_of, records))) for partition, records in by_partition.items()]
    data, outlines, rejections = await packer.pack(runs, clock_ms)
    stamps_ms = (records[-1].timestamp or -1 for records in by_partition.values())
    arrivals_ms = [max(read_until_ms, t_ms if 0 < t_ms < clock_ms else clock_ms) for t_ms in stamps_ms]
    taken = Sorted(clock_ms, min(arrivals_ms, default=read_until_ms), data)
    for run, (partition, records) in enumerate(by_partition.items()):
        for graph, outline in outlines[run].items():
            holds.saw(partition, graph, outline, arrivals_ms[run])
            taken.outlines[graph].append(outline)
        taken.rejections += ((Rejection(*r), source_of(partition, records[r[0]].offset)) for r in rejections[run])
    return taken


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
