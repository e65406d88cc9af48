"""What the subscriber saw, held against what `run` gives for the same messages."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tests.service.workload import GONE, GRAPHS, alerts, run
from tests.soak.faults import is_halt
from tests.soak.traffic import rules_of

STANDS = ("deduced", "raised", "open")


@dataclass
class Verdict:
    """Each list has a line about each record at fault."""

    losses: list = field(default_factory=list)
    duplicates: list = field(default_factory=list)
    """Also records that should not be there at all."""
    disorders: list = field(default_factory=list)

    def __bool__(self):
        return not (self.losses or self.duplicates or self.disorders)

    def compare(self, what, seen, expected):
        seen, expected = Counter(seen), Counter(expected)
        self.losses += [f"{what}: {item}" for item in (expected - seen).elements()]
        self.duplicates += [f"{what}: {item}" for item in (seen - expected).elements()]


def expected_records(folder, sent, era):
    """A crowd is left out: it is deleted in the step that applies it, and `run` would not survive it."""
    return run(folder, rules_of(era), [message for message in sent if not isinstance(message, list)])


def judge(records, standing, expected, era, crowds):
    """`records` has a list for each topic. `standing` is the last value of each key of that topic.

    Predictions, alerts, rejections, pongs and eras do not depend on the batches, so they are compared one for one.
    Other associations and violations may come and go unseen within a batch: of those, the turns and the end count.
    """
    verdict = Verdict()
    seen = _by_id(record for topic in ("associations", "violations", "predictions") for record in records[topic])
    wanted = _by_id(record for record in expected if "id" in record and record["kind"] != "alert")
    for identity, life in seen.items():
        if life[0]["kind"] != "prediction":
            _check_turns(verdict, identity, life)
        elif _statuses(life) != (due := _statuses(wanted.get(identity, []))) and sorted(_statuses(life)) == sorted(due):
            verdict.disorders.append(f"{identity}: {_statuses(life)}")
    verdict.compare("prediction", _changes(records["predictions"], "prediction"), _changes(expected, "prediction"))
    verdict.compare("alert", alerts(records["alerts"]), alerts(expected))
    verdict.compare("at the end", _standing(seen).keys(), _standing(wanted).keys())
    invalidated = [record for record in records["associations"] if record["status"] == "invalidated"]
    verdict.compare("invalidations", map(str, records["invalidations"]), map(str, invalidated))
    verdict.compare(
        "standing", (str(value) for value in standing.values() if value), map(str, _standing(seen).values())
    )

    once = [r for r in records["associations"] if r["fact"]["label"].startswith("era") or r["graph"] in crowds]
    eras = [(graph, f"era{number}", "deduced") for graph in GRAPHS for number in range(era + 1)]
    eras += [(graph, f"era{number}", "invalidated") for graph in GRAPHS for number in range(era)]
    pairs = [(graph, "shops_with", "deduced") for graph in crowds] * 2
    verdict.compare("once", [(r["graph"], r["fact"]["label"], r["status"]) for r in once], eras + pairs)
    ended = [r["id"] for r in invalidated if r["fact"]["label"] == "pong"]
    verdict.compare("a pong never ends", ended, [])

    refused = [r["input"] or next((g for g in crowds if is_halt(r, g)), r["reason"]) for r in records["rejected"]]
    verdict.compare("rejected", refused, [r["input"] for r in expected if r["kind"] == "rejected"] + crowds)
    return verdict


def _check_turns(verdict, identity, life):
    """It must come and go strictly in turn, each time in a later batch."""
    gone, batch = True, 0
    for record in life:
        line = f"{identity}: {record['status']} in batch {record['batch']}"
        if record["batch"] <= batch:
            is_repeat = life.count(record) > 1
            (verdict.duplicates if is_repeat else verdict.disorders).append(line)
            continue
        if (record["status"] in GONE) == gone:
            verdict.losses.append(f"the turn before {line}")
        gone, batch = record["status"] in GONE, record["batch"]


def _by_id(records):
    lives = defaultdict(list)
    for record in records:
        lives[record["id"]].append(record)
    return lives


def _statuses(life):
    return [record["status"] for record in life]


def _changes(records, kind):
    return [(record["id"], record["status"]) for record in records if record["kind"] == kind]


def _standing(lives):
    return {identity: life[-1] for identity, life in lives.items() if life[-1]["status"] in STANDS}
