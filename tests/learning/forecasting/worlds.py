"""Small histories for the tests of forecasting and discovery."""

from random import Random

from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat

DAY = 86_400_000
DAYS = TimeFormat("d")


def edge(src, label, dst, t=None, **rest):
    return {"src": src, "label": label, "dst": dst, **({} if t is None else {"t": t}), **rest}


def events(text):
    """From `src label dst day` between commas."""
    return [edge(*words[:3], *map(float, words[3:])) for words in map(str.split, text.split(","))]


def updates(messages):
    decoded = Decoder(DAYS).decode(messages)
    assert not decoded.rejections
    return decoded.updates.get("default") or from_rows([])


def random_events(seed, count=300, nodes=8, labels="abc", days=30):
    """In order of time, with loops, ties, and links that occur twice on one day under different ids."""
    random = Random(seed)
    return [
        edge(f"n{random.randrange(nodes)}", random.choice(labels), f"n{random.randrange(nodes)}", day, id=str(number))
        for number, day in enumerate(sorted(random.randrange(days) for _ in range(count)))
    ]


def final_predictions(rules, messages, **options):
    """The last status that the engine gives each (rule, src, dst, day)."""
    engine = GraphEngine(rules, **options)
    records = [*to_dicts(engine.apply(updates(messages)), DAYS), *to_dicts(engine.finish(), DAYS)]
    return {
        (record["rule"], record["fact"]["src"], record["fact"]["dst"], record["at"]): record["status"]
        for record in records
        if record["kind"] == "prediction"
    }
