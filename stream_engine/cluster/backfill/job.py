"""What a worker does with one slice."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from stream_engine.arrays import FOREVER
from stream_engine.cluster.backfill.slicing import Slice
from stream_engine.core.engine import GraphEngine, Options, Share
from stream_engine.formats.messages.columns import as_one_message, from_bytes
from stream_engine.formats.messages.encoding import to_lines
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.models.loading import load_model


@dataclass(frozen=True)
class Job:
    """What all slices have in common. Model files are looked for in `folder`."""

    rules: RuleSet
    options: Options
    times: TimeFormat
    folder: Path
    finish: bool = False
    now_ms: int = FOREVER
    """When the history was read."""
    is_tabular: bool = False

    def predict(self, part: Slice, fragment: bytes) -> Any:
        """The records of a slice's triggers, as JSON Lines or an Arrow table. Its fragment is one atomic step."""
        options = replace(self.options, share=Share(start_ms=part.start_ms, stop_ms=part.stop_ms))
        engine = GraphEngine(self.rules, options, load_model=partial(load_model, folder=self.folder))
        batches = [engine.apply(as_one_message([from_bytes(fragment)]), now_ms=self.now_ms)]
        if self.finish:
            batches.append(engine.finish())
        if not self.is_tabular:
            return b"".join(lines for results in batches for lines in to_lines(_triggered(results), self.times))
        import pyarrow as pa

        from stream_engine.formats.output.tables import to_table

        return pa.concat_tables(to_table(_triggered(results), self.times) for results in batches)


def _triggered(results: Results) -> Results:
    blocks = [block for block in results.blocks if block.kind in ("prediction", "alert")]
    return Results(results.graph, results.batch, blocks, results.variables)
