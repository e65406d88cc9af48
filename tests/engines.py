"""Short ways to drive an engine, and to see how much work it did."""

from stream_engine.core.engine import GraphEngine, Options
from stream_engine.language.parser import parse_rules
from tests.properties.cases import decode, records

CLOSURE = """
RULE step MATCH (x)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE walk MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);
"""


def engine_for(text, **options):
    return GraphEngine(parse_rules(text), Options(**options))


def edge(src, label, dst, t=None, **more):
    return {"src": str(src), "label": label, "dst": str(dst), **({} if t is None else {"t": t}), **more}


def delete(*arguments):
    return edge(*arguments, op="delete")


def tick(t):
    return {"op": "tick", "t": t}


def run(engine, updates, **timing):
    """The records of one batch, with times in seconds."""
    return records(engine.apply(decode(list(updates)), **timing))


def told(records):
    """Each record as its status and the parts of its fact."""
    return [(record["status"], *record["fact"].values()) for record in records]


def work(engine, updates):
    """The records of one batch, and the number of rows that the engine looked at for it."""
    before = engine.program.context.rows
    return run(engine, updates), engine.program.context.rows - before
