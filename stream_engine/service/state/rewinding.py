"""A graph as it was before one of its recent batches, to explain what that batch did."""

from collections.abc import Callable
from typing import TypeVar

from aiokafka.errors import OffsetOutOfRangeError

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError
from stream_engine.service.context import RecoveryError, WorkerContext
from stream_engine.service.state.formats import Batch, Config
from stream_engine.service.state.graphs import Graphs
from stream_engine.service.state.journal import Entry
from stream_engine.service.state.player import Player
from stream_engine.service.state.saved import SavedStates

T = TypeVar("T")


async def inspect_before(
    context: WorkerContext,
    store: SavedStates,
    stop: int,
    graph: str,
    batch: int,
    function: Callable[[GraphEngine, Batch | None], T],
) -> T:
    """Run a function on a private engine that has had the batches before `batch`, and on that batch."""
    await context.control.refresh()
    with Player(context, store) as player, context.memory.lending():
        try:
            entry = await _entry_of(player, graph, batch, stop)
            past = await player.rebuild(graph, entry.offset)
        except (RecoveryError, OffsetOutOfRangeError):
            raise InputError(f"Batch {batch} of graph {graph!r} is no longer in the journal.") from None
        if graph in past.halts:
            raise InputError(f"Batch {batch} of graph {graph!r} ended a halt, and cannot be looked at.")
        if not isinstance(entry.body, Batch):
            return await player.run(function, past.engines[graph], None)
        return await player.run(function, await player.run(past.engine_for, entry.body), entry.body)


async def _entry_of(player: Player, graph: str, batch: int, stop: int) -> Entry:
    """Not every entry takes a batch number, so only a replay can tell which one took this."""
    graphs = await player.load(stop, graph)
    while _batch_of(graphs, graph) >= batch > 0:
        graphs = await player.load(graphs.offset - 1, graph)
    async with player.entries(graphs.offset, stop) as entries:
        async for entry in entries:
            if isinstance(entry.body, Config) or entry.body.graph == graph:
                async for _ in player.advance(graphs, entry):
                    pass
                if _batch_of(graphs, graph) == batch > 0 and graph in graphs.engines:
                    return entry
    raise InputError(f"The journal has no batch {batch} of graph {graph!r} that can be looked at.")


def _batch_of(graphs: Graphs, graph: str) -> int:
    return graphs.engines[graph].batch if graph in graphs.engines else 0
