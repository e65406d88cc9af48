"""The engine bears out whatever the reasoner claims, on generated rules and graphs."""

import random
import re
from collections import Counter
from dataclasses import replace

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import RuleError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule
from stream_engine.language.reasoning.effects import is_denial
from stream_engine.language.reasoning.implication import cover
from stream_engine.language.reasoning.logic import logical_findings
from stream_engine.language.syntax import And, DeduceRule, Deny, Exists, Pattern
from stream_engine.language.traversal import conjuncts
from tests.properties.cases import decode, generate
from tests.properties.features import FAMILIES

TIMES = TimeFormat("s")
VALUES = [1, 1, 2, 3, "a", True]


HEADS = ["x.k := y.j", "x.j = y.k + 1", "x.j = v", "(x)-[:q {k: e.k}]->(y)", "(x)-[:q {k: v}]->(y)", "x.id = y.id"]
HEADS += ["x.j = MIN(y.k)", "x.j = MIN(y.j + 1)", "x.j = SUM(e.k)", "(x)-[:q {k: MAX(y.k + 1)}]->(y)"]
OUTCOMES = ["x.k = 1", "x.k = 2", "x.k > 1", "x.k <= y.j", "y.j < x.k", "x.k <> y.k", "y.k = x.k", "x.k IS NOT NULL"]


def parsed(bodies):
    try:
        return parse_rules("".join(f"RULE r{at} {body};\n" for at, body in enumerate(bodies)))
    except RuleError as error:
        assert re.search("another name|window is empty|cycle", error.reason), error
        return None


def some_rules(chance):
    """Rules over so few words that they often contradict and imply each other. Half the files compute values."""
    computes = chance.random() < 0.5

    def pick(*options):
        return chance.choice(options)

    def edge(timed, variables):
        window = pick("", "", " WITHIN [-1s, 0]", " WITHIN [0, 1s]", " WITHIN [*, *]") if timed else ""
        labels = pick(":p", ":p", ":q", ":q", ":p|q", "")
        if computes and chance.random() < 0.6:
            labels += pick("*1..2", "*0..1", "*2", "*2..3", *["*", "*2.."] * (not window))
            window += pick("", "", " SIMPLE") * labels[-1].isdigit()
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
        if computes and chance.random() < 0.7:
            no, total = pick("", "NOT "), f"SUM(g.k{pick('', ' PER g')}) {{ (x)-[g:p]->(){pick('', '-[:q]->()')} }}"
            value = pick("v", "v", f"coalesce({a}, 2)", f"{a} + 1", f"CASE WHEN {a} = 1 THEN 2 ELSE 1 END", total)
            simple = [f"{value} {op} {pick(1, 2, b)}"] * 3 + [f"{value} IS {no}NULL", f"{a} {no}IN [1, 2]"]
            simple += [f"{no}{a}", f"{no}x:{pick('A', 'B', 'A|B')}", f"{no}same(x, y)", f"{no}{a} CONTAINS 'a'"]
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
        where = f"LET v = {pick('x.k', 'x.k', 'y.j + 1', 'e.k')} " * computes + (where and f"WHERE {where}")
        link = pick("(x)-[:q]->(y)", "(x)-[:q]->(y)", "(y)-[:q]->(x)", "(x)-[:p]->(y)")
        if timed:
            ends = [
                f"PREDICT {head} WITHIN [0, 1s]" for head in (link, link, pick(*OUTCOMES) if computes else "x.k = 1")
            ]
            return f"ON {first} {more and 'MATCH ' + more} {where} {pick(*ends, *['ALERT {x: x}'] * computes)}"
        head = pick(
            link, link, link, "x.k = 1", "x.j = 2", "y.k = 2", "x.k = y.k", "x.j = y.k", "x.j IS NOT NULL", "FALSE"
        )
        head = pick(head, favourite, favourite, pick(*HEADS)) if computes else pick(head, head, "FALSE")
        return f"MATCH {first}{more and ', ' + more} {where} DEDUCE {head}"

    while True:
        timed, favourite = chance.random() < 0.3, pick(*HEADS)
        shared = [term(timed) for _ in range(pick(0, 1))]
        firsts = ["(x)-[e:p]->(y)"] * 4 + ["(x)-[e:q]->(y)", "(x:A)-[e:p|q]-(y)"]
        bodies = [rule(timed, pick(*firsts), shared) for _ in range(3)] + [rule(False, pick(*firsts), [])]
        if rules := parsed(bodies):
            return rules


def some_predictions(chance):
    """Rules whose predictions often trigger each other, or speak of the same values."""
    pick, of_values = chance.choice, chance.random() < 0.4

    def rule():
        window = pick(["[*, 0]", "[-1s, 0]", "[-2s, -1s]", "[0, 1s]"])
        more = pick(["", "", "", f"MATCH (y)-[:{pick('pq')} WITHIN {window}]{pick(['-', '->'])}(x)", "WHERE x.j = 1"])
        head = (
            pick(OUTCOMES)
            if of_values or chance.random() < 0.15
            else "({})-[:{}]->({})".format(*pick(["xqy", "ypx", "yqx"]))
        )
        span = pick(["0, 1s", "0, 1s", "0, 2s"] if of_values else ["0, 1s", "1s, 1s", "0, 0", "1s, 3s", "0, 2s"])
        return f"ON (x)-[:{pick('ppq')}]->(y) {more} PREDICT {head} WITHIN [{span}]"

    return parsed([rule() for _ in range(6)])


def with_variants(rules, chance):
    """Generated rules, and beside each a copy, a narrower or a wider one, or one that denies a part of itself."""
    bodies = []
    for rule in rules.rules:
        pattern, terms = rule.pattern, conjuncts(rule.pattern.where)
        absent = Exists(Pattern(pattern.nodes[:1], (), chance.choice([None, *terms])), negated=True)
        kept = chance.choice([terms, terms[1:], terms[:-1], [*terms, absent]])
        variant = replace(rule, pattern=replace(pattern, where=And(tuple(kept)) if kept else None))
        bodies += (" ".join(format_rule(one).split("\n")).split(maxsplit=2)[2].rstrip("; ") for one in (rule, variant))
    try:
        return parsed(bodies) or rules
    except AssertionError:  # A condition on what has no name cannot be written in a subpattern.
        return rules


def some_graph(chance, islands):
    """Many small graphs side by side, so that one run of the engine tries them all."""
    updates = []
    for island in range(islands):
        nodes = [f"{island}{name}" for name in "abc"[: chance.randint(1, 3)]]
        for node in nodes:
            attrs = {name: chance.choice(VALUES) for name in "kj" if chance.random() < 0.6}
            updates.append({"node": node, "labels": chance.sample("AB", chance.choice([0, 1, 1, 2])), "attrs": attrs})
        for _ in range(chance.randint(1, 4)):
            edge = {"src": chance.choice(nodes), "label": chance.choice("ppq"), "dst": chance.choice(nodes)}
            updates.append(
                edge | chance.choice([{}, *({"t": t} for t in range(4))]) | {"attrs": {"k": chance.choice(VALUES)}}
            )
    return decode([updates])


def run(rules, kept, graph):
    engine = GraphEngine(replace(rules, rules=tuple(kept)))
    return [*to_dicts(engine.apply(graph), TIMES), *to_dicts(engine.finish(), TIMES)]


def facts(records):
    """What was found, whichever rule found it."""
    return {
        (record["kind"], record["status"], repr(record.get("fact") or record.get("match")), record.get("at"))
        for record in records
        if record["kind"] != "alert"
    }


def has_violation(records, but=()):
    return any(record["kind"] == "violation" and record.get("rule") not in but for record in records)


def islands(records, names, status):
    """The small graphs in which one of some rules has a prediction with a status."""
    facts = (record["fact"] for record in records if record.get("rule") in names and record["status"] == status)
    return {re.match(r"\d*", fact.get("src") or fact["node"])[0] for fact in facts}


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
        if kind in ("contradiction", "implied-chain"):
            others = {*re.findall(r"`(r\d+)`", findings[rule, kind])} - (
                {rule.name} if kind == "implied-chain" else set()
            )
            doubted = islands(records, {rule.name}, "expired" if kind == "implied-chain" else "fulfilled")
            assert doubted <= islands(records, others, "expired")
            tried[kind] += bool(doubted)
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


def tried_on(cases):
    tried = Counter()
    for seed, rules, graphs in cases:
        try:
            bear_out(rules, graphs, tried)
        except AssertionError as error:
            error.add_note(f"seed {seed}:\n{rules.text}")
            raise
    return tried


def small_cases(writer, seeds):
    chance = random.Random(0)
    crowd, singles = some_graph(chance, 60), [some_graph(chance, 1) for _ in range(40)]
    for seed in seeds:
        chance = random.Random(seed)
        yield seed, writer(chance), [crowd, *chance.sample(singles, 4)]


def generated_cases(seeds):
    for seed in seeds:
        case = generate(seed, families=FAMILIES)
        graph = decode([[update for batch in case.batches for update in batch.updates if "op" not in update]])
        yield seed, with_variants(case.rules, random.Random(seed)), [graph, graph]


def test_the_engine_bears_out_every_claim(seeds=range(100)):
    tried = tried_on(small_cases(some_rules, seeds))
    assert min(tried[claim] for claim in ("never-fires", "self-fulfilling", "cover", "conflict", "implied")) >= 3, tried


def test_it_bears_out_what_is_said_of_predictions(seeds=range(25)):
    tried = tried_on(small_cases(some_predictions, seeds))
    assert tried["contradiction"] and tried["implied-chain"], tried


def test_it_bears_out_what_is_said_of_every_family_of_features(seeds=range(8)):
    tried = tried_on(generated_cases(seeds))
    assert tried["never-fires"] and tried["cover"], tried
