"""Holds an engine's records against the reference's."""

from tests.properties.cases import apply, records
from tests.reference.engine import Change
from tests.reference.records import change_of, histories, is_true, match_of


def assert_same(got, wanted, when):
    """Compare two lists of changes, thing by thing."""
    got, wanted = histories(got), histories(wanted)
    differences = [
        f"{thing}\n    wanted {wanted.get(thing)}\n    got    {got.get(thing)}"
        for thing in sorted(got.keys() | wanted.keys(), key=str)
        if got.get(thing) != wanted.get(thing)
    ]
    assert not differences, "\n  ".join([when, *differences[:4]])


class Pair:
    """An engine and the reference, in step. Every record that the engine gives is checked."""

    def __init__(self, case, engine=None):
        self.engine, self.reference = engine or case.engine(), case.reference()
        self.ids = {}

    def apply(self, batch):
        before, number = set(self.reference.standing), self.engine.batch + 1
        found = records(apply(self.engine, batch))
        self._check(found, self.reference.apply(batch.messages, batch.hold_ms, batch.now_ms), before, f"batch {number}")
        assert {record["batch"] for record in found} <= {number}
        return found

    def change_rules(self, rules):
        before = set(self.reference.standing)
        self._check(records(self.engine.change_rules(rules)), self.reference.change_rules(rules), before, "new rules")

    def tell_forgotten(self):
        graph = self.engine.graph
        held = {graph.edge(reference)[:5] for reference in graph.edges().reference.tolist()}
        given = self.reference.world.given
        declared = {node for node in given.labels if graph.node(node) and graph.is_declared(graph.node(node))}
        self.reference.forget({edge for edge in given.edges if edge.t_ms is not None and edge not in held}, declared)

    def finish(self):
        before = set(self.reference.standing)
        self._check(records(self.engine.finish()), self.reference.finish(), before, "finish")

    def check_current(self):
        """`current()` announces all that stands, as if it had just come about."""
        wanted = []
        for change in self.reference.standing.values():
            wanted += [Change(change.thing, "open"), change] if change.status == "fulfilled" else [change]
        self.reference.matches_of_batch = self.reference.matches
        self.reference.worlds_of_batch = {thing: [self.reference.world] for thing in self.reference.standing}
        self._check(records(self.engine.current()), wanted, set(), f"current() after batch {self.engine.batch}")

    def _check(self, found, wanted, before, when):
        assert_same(map(change_of, found), wanted, when)
        for record in found:
            thing = change_of(record).thing
            if record["kind"] != "late":
                assert self.ids.setdefault(record["id"], thing) == thing, f"{when}: two things share an id: {record}"
                assert self.ids.setdefault(thing, record["id"]) == record["id"], f"{when}: a new id: {record}"
            if record.get("status") == "deduced":
                real = self.reference.derives(record["rule"], match_of(record), thing[1])
                assert real, f"{when}: no such derivation: {record}"
            if record["kind"] == "prediction":
                self._check_prediction(record, thing, record["status"] == "open" and thing not in before, when)
            if record["kind"] == "alert":
                self._check_alert(record, thing, when)

    def _check_alert(self, record, thing, when):
        assert record["at"] == record["trigger"]["t"], f"{when}: {record}"
        if record["status"] == "raised":
            evidence, worlds = record["evidence"], self.reference.worlds_of_batch[thing]
            assert 0 < len(evidence) == min(record["evidence_count"], 100), f"{when}: a wrong count: {record}"
            was_true = any(all(is_true(one, world) for one in evidence) for world in worlds)
            assert was_true, f"{when}: false evidence: {record}"

    def _check_prediction(self, record, thing, is_first, when):
        rule = self.reference.rule(record["rule"]) if record["status"] != "retracted" else None
        if rule:
            window_ms = [round((record[bound] - record["at"]) * 1000) for bound in ("from", "to")]
            assert (window_ms, record["confidence"]) == ([rule.low_ms, rule.high_ms], rule.confidence), record
        # A prediction that came true may stand with no match left.
        if is_first and thing in self.reference.matches_of_batch:
            assert "match" in record, f"{when}: no match: {record}"
            assert match_of(record) in self.reference.matches_of_batch[thing], f"{when}: no such match: {record}"
        elif not is_first:
            assert "match" not in record, f"{when}: a match, though not the first record: {record}"
