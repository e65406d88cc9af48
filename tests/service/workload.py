"""A seeded stream, and the check that the service has given for it what `run` gives."""

import json
import random
import threading
import time
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import count, islice

from stream_engine.cli import main

REACH = """
RULE reach MATCH (x)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE further MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);
RULE loop MATCH (x)-[:reaches]->(x) DEDUCE FALSE;
"""
RELAY = """
RULE relay ON (b)-[:calls]->(c) MATCH (a)-[:calls WITHIN [-30s, -1s]]->(b) WHERE a <> c
  PREDICT (a)-[:calls]->(c) WITHIN [1s, 300s];
"""
VALUES = """
RULE busy ON ()-[:calls]->(b) LET calls = COUNT(*) { ()-[:calls WITHIN [-10m, -1s]]->(b) } WHERE calls > 2
  ALERT {callee: b, calls: calls} ONCE PER b FOR 1m GRACE 30s;
RULE one MATCH (x)-[:link]->(y) DEDUCE x.id = y.id;
RULE near MATCH (x)-[:link]->(y) DEDUCE (x)-[:hops {n: MIN(1)}]->(y);
RULE far MATCH (x)-[h:hops]->()-[:link]->(z) DEDUCE (x)-[:hops {n: MIN(h.n + 1)}]->(z);
"""
RULES = REACH + RELAY + VALUES
GRAPHS = ("north", "south", "west")
GONE = ("invalidated", "cleared", "retracted")


def stream(seed=0, graphs=GRAPHS):
    """Events in order of time, links that come and go, and now and then a bad message. It never ends."""
    chance, links = random.Random(seed), set()
    for second in count(1_700_000_000):
        graph, roll = chance.choice(graphs), chance.random()
        if roll < 0.01:
            yield {"graph": graph, "src": f"bad{second}"}
        elif roll < 0.3:
            group = chance.randrange(10)
            link = (graph, f"n{group}.{chance.randrange(5)}", f"n{group}.{chance.randrange(5)}")
            op = "delete" if link in links or chance.random() < 0.6 else "insert"
            links = links - {link} if op == "delete" else links | {link}
            yield {"op": op, "graph": graph, "src": link[1], "label": "link", "dst": link[2]}
        else:
            src, dst = (f"u{chance.randrange(12)}" for _ in range(2))
            yield {"graph": graph, "src": src, "label": "calls", "dst": dst, "t": second}


class Load:
    """Sends the stream, a part at a time or from a thread, and remembers what it has sent."""

    def __init__(self, service, **options):
        self.service, self.sent = service, []
        self._stream = stream(**options)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending)

    def take(self, size):
        self.sent += (messages := list(islice(self._stream, size)))
        return messages

    def send(self, size):
        self.service.send(self.take(size))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _keep_sending(self):
        while not self._done.is_set():
            self.send(20)
            time.sleep(0.04)


def run(folder, rules, messages, *flags):
    """The records of `run`."""
    (folder / "run.rules").write_text(rules)
    (folder / "run.jsonl").write_text("".join(json.dumps(message) + "\n" for message in messages))
    with redirect_stdout(StringIO()) as output, redirect_stderr(StringIO()):
        assert main(["run", "--rules", str(folder / "run.rules"), *flags, str(folder / "run.jsonl")]) in (0, 1)
    return [json.loads(line) for line in output.getvalue().splitlines()]


def lives(records, kind):
    """The statuses that each id has gone through."""
    statuses = defaultdict(list)
    for record in records:
        if record["kind"] == kind:
            statuses[record["id"]].append(record["status"])
    return dict(statuses)


def alerts(records):
    """Each alert whole, evidence included, but for its batch."""
    return sorted(json.dumps(record | {"batch": None}) for record in records if record["kind"] == "alert")


def standing(records, kind):
    """The ids that stand at the end. Each must have come and gone strictly in turn."""
    found = set()
    for identity, statuses in lives(records, kind).items():
        assert [status in GONE for status in statuses] == [turn % 2 == 1 for turn in range(len(statuses))], statuses
        if statuses[-1] not in GONE:
            found.add(identity)
    return found


def assert_standing_agrees(service):
    """Compacted, the topic of what stands is what the other topics add up to."""
    last = {message.key().decode(): message.value() for message in service.read("standing")}
    records = [record for topic in ("associations", "violations", "predictions") for record in service.records(topic)]
    ends = {record["id"]: record["status"] for record in records}
    expected = {key: status for key, status in ends.items() if status in ("deduced", "raised", "open")}
    assert expected
    assert {key: json.loads(value)["status"] for key, value in last.items() if value is not None} == expected


def assert_same_as_run(service, sent, rules=RULES, notices=0):
    """No record is lost or repeated.

    Predictions, alerts and rejections do not depend on the batches here, so they must be equal one for one. What comes
    and goes within a batch is not reported, so of associations and violations the turns and the end are compared.
    `notices` is the number of rejections that are about no message.
    """
    service.settle()
    expected = run(service.folder, rules, sent)
    associations, predictions = service.records("associations"), lives(service.records("predictions"), "prediction")
    assert predictions and standing(associations, "association")
    assert predictions == lives(expected, "prediction")
    assert alerts(service.records("alerts")) == alerts(expected)
    assert standing(associations, "association") == standing(expected, "association")
    assert standing(service.records("violations"), "violation") == standing(expected, "violation")
    invalidated = [record for record in associations if record["status"] == "invalidated"]
    assert sorted(service.records("invalidations"), key=str) == sorted(invalidated, key=str)
    assert_standing_agrees(service)
    rejected = [record["input"] for record in expected if record["kind"] == "rejected"]
    refused = service.records("rejected")
    assert [record["input"] for record in refused if record["input"]] == rejected
    assert len(refused) == len(rejected) + notices
    print(f"{len(sent):,} messages gave {len(associations) + sum(map(len, predictions.values())):,} records.")
