"""The properties. Each takes a case, and raises if the engine does not have it."""

from collections import Counter
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from math import inf
from random import Random
from typing import NamedTuple

from msgspec import to_builtins

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.engine import GraphEngine, Limits, Share
from stream_engine.language.parser import parse_query
from stream_engine.language.printer import format_pattern, format_rule
from stream_engine.language.syntax import AlertRule, PredictRule
from stream_engine.language.timing import retention
from stream_engine.language.traversal import named_nodes
from stream_engine.questions.inspector import ENDINGS, Budget, Inspector, explain_change
from stream_engine.questions.queries.drafts import draft
from stream_engine.questions.view import View
from tests.properties.answers import some_query, verify_causes, verify_draft, verify_query, verify_rows
from tests.properties.cases import NO_MODELS, TIMES, Batch, apply, decode, encoded, generate, records
from tests.properties.comparing import Pair, assert_same
from tests.properties.features import FAMILIES
from tests.properties.proofs import verify
from tests.properties.rules import LABELS, NODE_LABELS, WARY, parse_unless_refused
from tests.reference.expressions import identity
from tests.reference.matcher import Matcher
from tests.reference.prediction import horizon_ms, life_ms
from tests.reference.reading import SAME_AS, writes
from tests.reference.records import change_of

LABELLED = [f"(x:{label})" for label in NODE_LABELS]
TRIGGERED = ("prediction", "alert")
AMPLE = Budget(rows=10**6, seconds=10**6)


def agrees(case, engine=None):
    """The engine gives the reference's records, after every batch and when it finishes."""
    pair = Pair(case, engine)
    for batch in case.batches:
        pair.apply(batch)
    pair.finish()


def agrees_when_forgetting(case):
    """Forgetting events at once, pausing at every other row, and taking the ways of large tables change nothing."""
    engine = case.engine(history_ms=0, limits=Limits(row_budget=2))
    engine.program.context.lookups.large = engine.program.context.few = 0
    agrees(_without_late_triggers(case), engine)


def _without_late_triggers(case):
    """A late trigger is matched against what is kept, so its alerts do show what was forgotten."""
    rules, latest_ms = [(rule.pattern.edges[0].labels, life_ms(rule)) for rule in case.rules.alert_rules], -inf

    def is_timely(update):
        nonlocal latest_ms
        if "t" not in update or update.get("op") == "delete":
            return True
        t_ms, label = round(update["t"] * 1000), update.get("label")
        if label and any(label in (labels or [label]) and latest_ms > t_ms + life for labels, life in rules):
            return False
        latest_ms = max(latest_ms, t_ms)
        return True

    return replace(case, batches=[replace(one, updates=list(filter(is_timely, one.updates))) for one in case.batches])


def batches_do_not_show(case):
    """A stream in order of time ends the same in one batch, in its own batches, and a message at a time.

    Under a clock, each message keeps the arrival of its own batch.
    """
    own = [(batch.messages, batch.now_ms) for batch in case.batches]
    history_ms = Random(case.seed).choice([0, 3000, 10**9])

    def ending(batches):
        engine, last = case.engine(history_ms=history_ms), {}
        for messages, now_ms in batches:
            last |= {
                record["id"]: record["status"] for record in records(engine.apply(decode(messages), now_ms=now_ms))
            }
        inspector = Inspector(engine, TIMES, AMPLE)
        graph = [inspector.query(f"MATCH {pattern}")["rows"] for pattern in ("()-[e]->()", "(x)", *LABELLED)]
        return {id: status for id, status in last.items() if status not in ENDINGS}, [
            sorted(map(str, g)) for g in graph
        ]

    singly = ending((one, now_ms) for messages, now_ms in own for one in [[message] for message in messages] or [[]])
    assert ending(own) == singly
    if all(now_ms == FOREVER for _, now_ms in own):
        assert ending([([message for messages, _ in own for message in messages], FOREVER)]) == singly


def current_is_what_stands(case):
    pair, untouched = Pair(case), case.engine()
    for batch in case.batches:
        assert pair.apply(batch) == records(apply(untouched, batch)), "current() changed later records"
        pair.check_current()


def restores_to_the_same_bytes(case):
    """An engine that is restored again and again gives the bytes of one that never stopped."""
    random = Random(case.seed)
    history_ms = random.choice([0, 3000, 10**9])
    steady, restored = case.engine(history_ms=history_ms), case.engine(history_ms=history_ms)
    for number, batch in enumerate(case.batches, 1):
        snapshot = restored.capture() if random.random() < 0.3 or len(case.batches) < 5 else None
        if snapshot:
            apply(restored, batch)  # What happens after a capture must not reach into it.
            restored = GraphEngine.restore(snapshot.to_bytes(), load_model=case.models.load_model)
        wanted, got = encoded(apply(steady, batch)), encoded(apply(restored, batch))
        assert got == wanted, f"batch {number}\nwanted\n{wanted.decode()}got\n{got.decode()}"
    assert encoded(restored.finish()) == encoded(steady.finish())


def shares_partition_the_records(case):
    random = Random(case.seed)
    times_ms = [round(update["t"] * 1000) for batch in case.batches for update in batch.updates if "t" in update]
    cut_ms, count = random.choice(times_ms or [0]), random.choice([2, 3])
    by_time = random.random() < 0.4
    shares = [Share(index, count) for index in range(count)]
    if by_time:
        shares = [Share(0, 1, TIMELESS, cut_ms), Share(0, 1, cut_ms, FOREVER)]
        case = replace(case, statements=[one for one in case.statements if "ONCE PER" not in one])  # It runs whole.
    engines, reference = [case.engine(share=share) for share in shares], case.reference()
    for number, batch in enumerate(case.batches, 1):
        first, *others = (records(apply(engine, batch)) for engine in engines)
        rest = [record for part in others for record in part if record["kind"] in TRIGGERED or not by_time]
        assert_same(
            map(change_of, first + rest),
            reference.apply(batch.messages, batch.hold_ms, batch.now_ms),
            f"batch {number}",
        )


def rule_changes_give_the_difference(case):
    """Statements come and go in mid-stream, and a name may pass to another rule."""
    random = Random(case.seed)

    pair = Pair(_some_rules(case, random))
    for batch in case.batches:
        pair.apply(batch)
        if random.random() < max(0.2, 2 / len(case.batches)):
            pair.change_rules(_some_rules(case, random).rules)
    pair.finish()


def rules_wait_for_what_was_forgotten(case):
    """Rules come and go in an engine that forgets, and is restored now and then. The reference is told what it forgot.

    No fact, violation or prediction stands that does not also stand where nothing is forgotten.
    """
    random, first = Random(case.seed), replace(case, statements=[])
    case = _without_late_triggers(_with_wary_rules(case, random))
    pair, unforgetting = Pair(first, first.engine(history_ms=random.choice([0, 2000]))), first.reference()
    is_comparable = not retention(case.rules).lone_nodes  # Nodes go with their events, and that holds no rule back.
    for number, batch in enumerate(_singly(case.batches)):
        pair.apply(batch)
        unforgetting.apply(batch.messages, batch.hold_ms, batch.now_ms)
        pair.tell_forgotten()
        if number > 10 and random.random() < 0.15:
            pair.change_rules(rules := _some_rules(case, random, keeping=0.6).rules)
            unforgetting.change_rules(rules)
            pair.tell_forgotten()
        if random.random() < 0.1:
            pair.engine = GraphEngine.restore(pair.engine.capture().to_bytes(), load_model=case.models.load_model)
        assert pair.engine.uncovered() == {name: min(t, FOREVER) for name, t in pair.reference.uncovered().items()}
        if is_comparable:
            assert _truths(pair.reference) <= _truths(unforgetting), f"false results after message {number}"


def holds_do_not_show_batches(case):
    """Rules that come into force after events were forgotten end the same, whatever the batches before and after."""
    random = Random(case.seed)
    case, messages = _with_wary_rules(case, random), [message for batch in case.batches for message in batch.messages]
    cut, rules = random.randrange(len(messages)), _some_rules(case, random, keeping=0.8).rules

    def ending(size):
        engine, found = replace(case, statements=[]).engine(history_ms=0), []
        for part in (messages[:cut], messages[cut:]):
            for start in range(0, len(part), size):
                found += records(engine.apply(decode(part[start : start + size])))
            found += records(engine.change_rules(rules))
        last = {record["id"]: record["status"] for record in found if record["kind"] != "late"}
        return {id: status for id, status in last.items() if status not in ENDINGS}, engine.uncovered()

    assert ending(1) == ending(3) == ending(len(messages))


def _with_wary_rules(case, random):
    statements = case.statements
    for number, body in enumerate(random.sample(WARY, 5)):
        statement = f"RULE wary{number} {body.format(*random.choices(LABELS[:2], k=2))};"
        if parse_unless_refused("\n".join([case.models.text, *statements, statement])):
            statements = [*statements, statement]
    return replace(case, statements=statements)


def _singly(batches):
    return (Batch([one], batch.hold_ms, now_ms=batch.now_ms) for batch in batches for one in batch.updates)


def _truths(reference):
    """An attribute that is predicted may stand only by having come true, which depends on the past."""
    world = reference.world
    values = {(slot, value) for slot, asserted in world.asserted.items() for value in (None, *asserted)}
    plain_alerts = {("alert", rule.name) for rule in reference.rules.alert_rules if not rule.once_per}
    raised = {one for one in reference.standing if one[0] == "denial" or one[:2] in plain_alerts}
    return {*world.links, *world.computed, *values, *reference.matches_of_batch, *raised}


def _some_rules(case, random, keeping=0):
    """`keeping` is the chance that more labels get a KEEP, and those that had one another."""
    statements = [statement for statement in case.statements if random.random() < 0.6]
    if keeping and random.random() < keeping:
        statements = [statement for statement in statements if not statement.startswith("KEEP")]
        statements += [f"KEEP :{label} FOR {random.choice([3, 8, 20])}s;" for label in LABELS]
    chosen = replace(case, statements=statements)
    written = {name for rule in chosen.rules.deduce_rules for head in rule.heads for name in writes(rule, head)}
    deduced = sorted(
        {"label": f":{name}", "attr": f".{name}", "entities": f":{SAME_AS}"}[kind] for kind, name in written
    )
    private = [f"PRIVATE {relation};" for relation in deduced if random.random() < 0.2]
    chosen = replace(chosen, statements=chosen.statements + private)
    return _renamed(chosen) if case.seed % 2 else chosen


def _renamed(case):
    """Number the rules. Only those with the same window and horizon can get the same name."""
    rules, statements, taken = iter(case.rules.rules), [], Counter()
    for statement in case.statements:
        if statement.startswith("RULE"):
            rule = next(rules)
            kind = f"p{rule.low_ms}_{rule.high_ms}_{horizon_ms(rule)}" if isinstance(rule, PredictRule) else "d"
            kind = f"a{life_ms(rule)}" if isinstance(rule, AlertRule) else kind
            taken[kind] += 1
            statement = statement.replace(rule.name, f"{kind}_{taken[kind]}", 1)
        statements.append(statement)
    return replace(case, statements=statements)


def records_can_be_explained(case):
    """All that stands has a sound proof, all that ends has causes, and asking changes no later byte."""
    random = Random(case.seed)
    engine, untouched, reference = case.engine(), case.engine(), case.reference()
    for batch in case.batches:
        before, reference_before = (
            GraphEngine.restore(engine.capture(), load_model=case.models.load_model),
            copy(reference),
        )
        results = apply(engine, batch)
        reference.apply(batch.messages, batch.hold_ms, batch.now_ms)
        assert encoded(results) == encoded(apply(untouched, batch)), "asking changed later records"
        endings = [record for record in records(results) if record.get("status") in ENDINGS]
        for record in random.sample(endings, min(len(endings), 2)):
            change = explain_change(
                before, decode(batch.messages), record, TIMES, hold_ms=batch.hold_ms, now_ms=batch.now_ms, budget=AMPLE
            )
            verify(to_builtins(change.proof), record, reference_before)
            verify_causes(to_builtins(change.causes), record, batch, reference_before)
        standing = records(engine.current())
        for record in random.sample(standing, min(len(standing), 3)):
            verify(Inspector(engine, TIMES, AMPLE).explain(record), record, reference)


def drafts_give_the_references_matches(case):
    """Each rule's pattern as a query, and the rule itself as a draft, on the graph that the stream leaves."""
    engine, reference = case.engine(), case.reference()
    for batch in case.batches:
        apply(engine, batch)
        reference.apply(batch.messages, batch.hold_ms, batch.now_ms)
    inspector = Inspector(engine, TIMES, AMPLE)
    for rule in case.rules.rules:
        verify_draft(to_builtins(draft(View(engine, TIMES, AMPLE), format_rule(rule)).rules[0]), rule, reference.world)
    for rule in [] if case.models.text else case.rules.deduce_rules:
        text = f"MATCH {format_pattern(rule.pattern)}"
        verify_query(inspector.query(text), rule.pattern, reference.world)
        count = len({identity(found) for found in Matcher(reference.world).matches(rule.pattern, {})})
        assert inspector.query(f"{text} RETURN COUNT(*) AS n")["rows"] == [{"n": count}]


def queries_return_what_matches(case):
    """The pattern of each rule, with columns, groups, an order and a limit."""
    random, engine, reference = Random(case.seed), case.engine(), case.reference()
    for batch in case.batches[: len(case.batches) // 2 + 1]:
        apply(engine, batch)
        reference.apply(batch.messages, batch.hold_ms, batch.now_ms)
    for rule in [] if case.models.text else case.rules.deduce_rules * 3:
        if named_nodes(rule.pattern):
            text = some_query(random, rule.pattern, FAMILIES)
            try:
                verify_rows(Inspector(engine, TIMES, AMPLE).query(text), parse_query(text), reference.world)
            except Exception as error:
                raise AssertionError(f"{text}\n{error!r}") from error


class Property(NamedTuple):
    check: Callable
    kind_of_stream: Mapping = {}

    def case(self, seed, models=NO_MODELS, families=()):
        return generate(seed, models, families, **self.kind_of_stream)


PROPERTIES = {
    "agrees": Property(agrees),
    "batches": Property(batches_do_not_show, {"in_order": True}),
    # A delete cannot find a forgotten event, so a node may keep a label that it would have lost with that event.
    "forgetting": Property(agrees_when_forgetting, {"steady_labels": True}),
    "labels": Property(agrees_when_forgetting, {"deletes": False}),
    "current": Property(current_is_what_stands),
    "restore": Property(restores_to_the_same_bytes),
    "shares": Property(shares_partition_the_records),
    "rules": Property(rule_changes_give_the_difference),
    "coverage": Property(rules_wait_for_what_was_forgotten, {"steady_labels": True, "deletes": False}),
    "holds": Property(holds_do_not_show_batches, {"in_order": True}),
    "explain": Property(records_can_be_explained),
    "drafts": Property(drafts_give_the_references_matches),
    "queries": Property(queries_return_what_matches),
}
