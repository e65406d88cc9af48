"""The engine bears out whatever the reasoner claims, on generated rules and graphs."""

import random
from collections import Counter
from dataclasses import replace

from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.reasoning.effects import is_denial
from stream_engine.language.reasoning.implication import cover
from stream_engine.language.reasoning.logic import logical_findings
from stream_engine.language.syntax import DeduceRule, Deny
from tests.properties.rules import parse_unless_refused

TIMES = TimeFormat("s")
VALUES = [1, 1, 2, 3, "a", True]


def some_rules(chance):
    """Rules over so few words that they often contradict and imply each other."""

    def pick(*options):
        return chance.choice(options)

    def edge(timed, variables):
        window = pick("", "", " WITHIN [-1s, 0]", " WITHIN [0, 1s]", " WITHIN [*, *]") if timed else ""
        labels = pick(":p", ":p", ":q", ":q", ":p|q", "")
        arrow = f"-[{labels}{window}]{pick('->', '->', '-')}"
        return f"({pick(*variables)}){arrow}({pick(*variables)}{pick('', '', '', ':A')})"

    def term(timed, variables="xy", depth=1):
        a, b = (f"{pick(*variables)}.{pick('k', 'k', 'j')}" for _ in range(2))
        op = pick("=", "=", "<>", "<", "<=", ">", ">=")
        simple = [f"{a} {op} {pick(1, 2, 2, 'true', repr('a'))}"] * 3 + [
            f"{a} {op} {b}",
            f"{a} IN [1, 2]",
            f"e.k {op} {b}",
        ]
        simple += [f"{a} IS {pick('', 'NOT')} NULL", f"{pick(*variables)} {pick('=', '<>')} {pick(*variables)}"]
        if not depth or chance.random() < 0.65:
            return pick(*simple)
        inner = f"(x)-[f:{pick('p', 'q')}{pick('', ' WITHIN [-1s, 0]') * timed}]{pick('->', '-')}(w)"
        inner += pick(
            "", "", f", {edge(timed, 'xyw')}", f" WHERE {term(timed, 'xw', 0)}", f" WHERE f.t {op} e.t + {pick(0, 1)}"
        )
        counted = f"COUNT({pick('w', 'f')}) {{ {inner} }} {op} {pick(0, 1, 2)}"
        return pick(
            f"EXISTS {{ {inner} }}", f"NOT EXISTS {{ {inner} }}", counted, f"({pick(*simple)} OR {pick(*simple)})"
        )

    def rule(timed, first, conditions):
        more = pick("", "", edge(timed, "xyz"))
        where = " AND ".join([*conditions, *(term(timed) for _ in range(pick(0, 0, 1, 2)))])
        where = where and f"WHERE {where}"
        link = pick("(x)-[:q]->(y)", "(x)-[:q]->(y)", "(y)-[:q]->(x)", "(x)-[:p]->(y)")
        if timed:
            return f"ON {first} {more and 'MATCH ' + more} {where} PREDICT {pick(link, link, 'x.k = 1')} WITHIN [0, 1s]"
        head = pick(
            link, link, link, "x.k = 1", "x.j = 2", "y.k = 2", "x.k = y.k", "x.j = y.k", "x.j IS NOT NULL", "FALSE"
        )
        return f"MATCH {first}{more and ', ' + more} {where} DEDUCE {head}"

    while True:
        timed = chance.random() < 0.3
        shared = [term(timed) for _ in range(pick(0, 1))]
        firsts = ["(x)-[e:p]->(y)"] * 4 + ["(x)-[e:q]->(y)", "(x:A)-[e:p|q]-(y)"]
        bodies = [rule(timed, pick(*firsts), shared) for _ in range(3)] + [rule(False, pick(*firsts), [])]
        if rules := parse_unless_refused("".join(f"RULE r{at} {body};\n" for at, body in enumerate(bodies))):
            return rules


def some_graph(chance, islands):
    """Many small graphs side by side, so that one run of the engine tries them all."""
    updates = []
    for island in range(islands):
        nodes = [f"{island}{name}" for name in "abc"[: chance.randint(1, 3)]]
        for node in nodes:
            attrs = {name: chance.choice(VALUES) for name in "kj" if chance.random() < 0.6}
            updates.append({"node": node, "label": chance.choice("AB"), "attrs": attrs})
        for _ in range(chance.randint(1, 4)):
            edge = {"src": chance.choice(nodes), "label": chance.choice("ppq"), "dst": chance.choice(nodes)}
            updates.append(
                edge | chance.choice([{}, *({"t": t} for t in range(4))]) | {"attrs": {"k": chance.choice(VALUES)}}
            )
    decoded = Decoder(TIMES).decode(updates)
    assert not decoded.rejections
    return decoded.updates["default"]


def run(rules, kept, graph):
    engine = GraphEngine(replace(rules, rules=tuple(kept)))
    return [*to_dicts(engine.apply(graph), TIMES), *to_dicts(engine.finish(), TIMES)]


def facts(records):
    """What was found, whichever rule found it."""
    return {
        (record["kind"], record["status"], repr(record.get("fact") or record.get("match")), record.get("at"))
        for record in records
    }


def has_violation(records, but=()):
    return any(record["kind"] == "violation" and record.get("rule") not in but for record in records)


def bear_out(rules, graphs, tried):
    findings = {
        (rules.rules[finding.place.line - 1], finding.kind): finding.text for finding in logical_findings(rules)
    }
    probes = [DeduceRule(f"probe_{rule.name}", rule.pattern, (Deny(),)) for rule in rules.deduce_rules]
    probe_names = [probe.name for probe in probes]
    covering = cover(rules.rules)
    implied = [rule for rule, kind in findings if kind == "implied"]
    crowd, *singles = graphs

    records = run(rules, [*rules.rules, *probes], crowd)
    for rule, kind in findings:
        own = [record["status"] for record in records if record.get("rule") in (rule.name, f"probe_{rule.name}")]
        if kind == "never-fires":
            assert not own
            tried[kind] += 1
        if kind == "self-fulfilling":
            assert "expired" not in own
            tried[kind] += bool(own)
    if len(covering) < len(rules.rules):
        assert facts(run(rules, [*covering, *probes], crowd)) == facts(records)
        tried["cover"] += 1

    # One violation anywhere would excuse a whole crowd, so these claims meet small graphs one by one.
    conflicting = [rule for (rule, kind), text in findings.items() if kind == "conflict" and "all fire" not in text]
    doubtful = [rule for rule in implied if is_denial(rule) or "violation" in findings[rule, "implied"]]
    for graph in singles if conflicting or doubtful else ():
        records = run(rules, [*rules.rules, *probes], graph)
        for rule in conflicting:
            if any(record.get("rule") in (rule.name, f"probe_{rule.name}") for record in records):
                assert has_violation(records, but=probe_names)
                tried["conflict"] += 1
        if doubtful:
            without = run(rules, [*(rule for rule in rules.rules if rule not in implied), *probes], graph)
            if not has_violation(without, but=probe_names):
                assert facts(without) == facts(records)
                tried["implied"] += 1


def test_the_engine_bears_out_every_claim(seeds=range(100)):
    tried = Counter()
    chance = random.Random(0)
    graphs = [some_graph(chance, 60), *(some_graph(chance, 1) for _ in range(40))]
    for seed in seeds:
        chance = random.Random(seed)
        rules = some_rules(chance)
        try:
            bear_out(rules, [graphs[0], *chance.sample(graphs[1:], 4)], tried)
        except AssertionError as error:
            error.add_note(f"seed {seed}:\n{rules.text}")
            raise
    assert min(tried[claim] for claim in ("never-fires", "self-fulfilling", "cover", "conflict", "implied")) >= 3, tried
