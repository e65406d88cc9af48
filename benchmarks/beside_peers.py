"""The engine beside DuckDB and Pathway, with their answers compared."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measuring import Row, engine_for, timed
from benchmarks.workloads import (
    CLOSURE_RULES,
    CYCLIC,
    RELAY_RULES,
    SPARSE,
    closure_batches,
    closure_states,
    in_batches,
    relay_events,
)
from stream_engine.formats.messages.results import Deduced, Predictions

PEERS = Path(__file__).parent / "peers"
PEER_PYTHON = Path(__file__).parent.parent / ".venv-peers/bin/python"
MODULUS = 1_000_003


def sparse():
    ours, duckdb, pathway = _closure(SPARSE, batches=15)
    yield from _from_scratch("closure-sparse", ours[0], duckdb[0], pathway[0])
    batch = median(ours[1:])
    yield Row.faster("closure-sparse, a batch", batch, "DuckDB", median(duckdb[1:]), at_least=3)
    yield Row.faster("closure-sparse, a batch", batch, "Pathway", median(pathway[1:]), at_least=5)


def cyclic():
    ours, duckdb, pathway = _closure(CYCLIC, batches=3)
    yield from _from_scratch("closure-cyclic", ours[0], duckdb[0], pathway[0])
    yield Row.cost("closure-cyclic, a batch", median(ours[1:]), "ours from scratch", ours[0], at_most=1.5)
    yield Row.faster("closure-cyclic, a batch", median(ours[1:]), "DuckDB", median(duckdb[1:]))
    yield Row.faster("closure-cyclic, a batch", median(ours[1:]), "Pathway", median(pathway[1:]))


def relay():
    events, seconds = relay_events(), []
    for _ in range(3):
        engine, total, digest = engine_for(RELAY_RULES), 0.0, np.zeros(2, np.int64)
        for batch in in_batches(events):
            spent, results = timed(engine.apply, batch)
            total += spent
            for block in results.blocks:
                if isinstance(block, Predictions) and block.match:
                    digest += _digest(results.names, block.src, block.dst, block.at_ms // 1000)
        seconds.append(total)
    duckdb, pathway = (_peer(name, "relay", [events], [digest.tolist()])[0] for name in ("duckdb", "pathway"))
    yield Row.cost("relay, with outcomes", median(seconds), "DuckDB, matches only", duckdb, at_most=4)
    yield Row.faster("relay, with outcomes", median(seconds), "Pathway, matches only", pathway, at_least=10)


def _from_scratch(name, ours, duckdb, pathway):
    yield Row.cost(f"{name}, from scratch", ours, "DuckDB", duckdb, at_most=5)
    yield Row.faster(f"{name}, from scratch", ours, "Pathway", pathway, at_least=15)


def _closure(size, batches):
    """The seconds of each state, for the engine and its two peers. The answers are compared after every batch."""
    states, runs = closure_states(*size, batches), []
    for _ in range(3):
        engine, seconds, digests, digest = engine_for(CLOSURE_RULES), [], [], np.zeros(2, np.int64)
        for batch in closure_batches(states):
            spent, results = timed(engine.apply, batch)
            for block in results.blocks:
                sign = 1 if isinstance(block, Deduced) else -1
                digest += sign * _digest(results.names, block.facts.src, block.facts.dst)
            seconds.append(spent)
            digests.append(digest.tolist())
        runs.append(seconds)
    peers = (_peer(name, "closure", states, digests) for name in ("duckdb", "pathway"))
    return np.median(runs, axis=0).tolist(), *peers


def _digest(names, src, dst, seconds=0):
    """The number of results, and a sum over them that the peers compute too."""
    a, b = (np.array([int(names[code]) for code in end.tolist()], np.int64) for end in (src, dst))
    return np.array([len(a), ((a * 7919 + b + seconds) % MODULUS).sum()])


def _peer(name, workload, states, digests):
    if not PEER_PYTHON.exists():
        sys.exit("The peers are not installed. Run `make bench`.")
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file, *states)
        file.flush()
        command = [PEER_PYTHON, PEERS / f"with_{name}.py", workload, file.name]
        answers = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    if [answer["digest"] for answer in answers] != digests:
        sys.exit(f"{name} and the engine disagree on {workload}: {answers} against {digests}")
    return [answer["seconds"] for answer in answers]
