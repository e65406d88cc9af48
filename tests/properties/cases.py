"""A generated case, and the engine and the reference that run it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from random import Random

from stream_engine.arrays import FOREVER
from stream_engine.core.engine import GraphEngine, Limits, Options
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import to_dicts, to_lines
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from tests.properties.features import FeatureWriter
from tests.properties.rules import RuleWriter
from tests.properties.streams import FeatureStreamWriter, StreamWriter
from tests.reference.engine import Reference

TIMES = TimeFormat("s")
AGES_MS = 10**13


@dataclass(frozen=True)
class Models:
    """Model predicates for the generated rules to call.

    `text` has the MODEL lines, and `calls` templates such as `near({}, {}) > 0.5`. The reference asks `scorers`, by
    model name, for `threshold` and `score(world, left, right, label, at_ms)`. The engine gets `load_model`.
    """

    text: str = ""
    calls: tuple[str, ...] = ()
    scorers: Mapping = field(default_factory=dict)
    load_model: Callable | None = None


NO_MODELS = Models()


@dataclass(frozen=True)
class Batch:
    updates: list
    hold_ms: int | None = None
    array_size: int = 1
    now_ms: int = FOREVER

    @property
    def messages(self):
        size = self.array_size
        return self.updates if size == 1 else [self.updates[i : i + size] for i in range(0, len(self.updates), size)]


@dataclass(frozen=True)
class Case:
    seed: int
    statements: list[str]
    batches: list[Batch]
    lateness_ms: int = 0
    models: Models = NO_MODELS

    @property
    def text(self):
        return "\n".join(filter(None, [self.models.text, *self.statements]))

    @property
    def rules(self):
        return parse_rules(self.text)

    def engine(self, *, history_ms=AGES_MS, limits=None, **options):
        options = Options(lateness_ms=self.lateness_ms, history_ms=history_ms, limits=limits or Limits(), **options)
        return GraphEngine(self.rules, options, load_model=self.models.load_model)

    def reference(self):
        return Reference(self.rules, self.lateness_ms, self.models.scorers)

    def __str__(self):
        batches = [
            json.dumps(batch.messages)
            + ("" if batch.hold_ms is None else f"  hold_ms={batch.hold_ms}")
            + ("" if batch.now_ms == FOREVER else f"  now_ms={batch.now_ms}")
            for batch in self.batches
        ]
        heading = f"seed {self.seed}, --time-unit s --lateness {self.lateness_ms}ms, one batch a line"
        return "\n".join([heading, self.text, *batches])


def generate(seed, models=NO_MODELS, families=(), **kind_of_stream):
    """Without `families` of features, a case has plain patterns, conditions and heads. Of many, it may take a few."""
    random = Random(seed)
    if len(families) > 4 and random.random() < 0.7:
        families = random.sample(families, random.randint(2, 4))
    stream = (
        FeatureStreamWriter(random, families, **kind_of_stream) if families else StreamWriter(random, **kind_of_stream)
    )
    batches = [Batch(updates) for updates in stream.batches()]
    updates = [update for batch in batches for update in batch.updates]
    writer = (
        FeatureWriter(random, models.calls, families, stream.epoch) if families else RuleWriter(random, models.calls)
    )
    statements = writer.statements(updates, models)
    if random.random() < 0.15:
        batches = [_held(batch, random) for batch in batches]
    lateness_ms, sizes = random.choice([0, 0, 0, 1, 2000, 6000]), random.choice([[1], [1], [1, 2, 3], [100]])
    batches = [replace(batch, array_size=random.choice(sizes)) for batch in batches]
    if random.random() < 0.3:
        batches = list(_clocked(batches, random))
    return Case(seed, statements, batches, lateness_ms, models)


def _held(batch, random):
    """Sometimes hold the watermark behind a batch's events, as a lagging partition does."""
    times = [update["t"] for update in batch.updates if "t" in update]
    return replace(batch, hold_ms=round(times[0] - 3) * 1000) if times and random.random() < 0.5 else batch


def _clocked(batches, random):
    """A clock that lags behind some events and may step back, with some empty batches in which time passes."""
    now_ms = next((round(one["t"] * 1000) for batch in batches for one in batch.updates if "t" in one), 0)
    for batch in batches:
        times = [update["t"] for update in batch.updates if "t" in update]
        now_ms = round(random.choice(times) * 1000) - random.choice([0, 0, 1, 2000, 9000]) if times else now_ms + 1000
        yield replace(batch, now_ms=now_ms)
        if random.random() < 0.2:
            yield Batch([], batch.hold_ms, now_ms=now_ms + random.choice([1, 2000, 9000]))


def decode(updates):
    decoded = Decoder(TIMES).decode(updates)
    assert not decoded.rejections
    return decoded.updates.get("default") or from_rows([])


def apply(engine, batch):
    return engine.apply(decode(batch.messages), hold_ms=batch.hold_ms, now_ms=batch.now_ms)


def records(results):
    return to_dicts(results, TIMES)


def encoded(results):
    return b"".join(to_lines(results, TIMES))
