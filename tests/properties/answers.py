"""Holds the causes of a change, and the answers to queries and drafts, against the reference."""

from collections import Counter
from copy import copy
from itertools import groupby, product

from stream_engine.language import syntax, traversal
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_pattern, format_rule
from tests.properties.expressions import ExpressionWriter, ValueScope
from tests.reference.combining import Groups
from tests.reference.combining import fact_of as combined_fact
from tests.reference.deduction import effects_of
from tests.reference.expressions import identity
from tests.reference.graph import Computed, Occurrence, milliseconds, occurrence_of
from tests.reference.matcher import Matcher, shown
from tests.reference.paths import Walk
from tests.reference.prediction import is_fulfilled, predicted, triggered
from tests.reference.reading import combined_in
from tests.reference.records import change_of, fact_of, match_of, pairs_of
from tests.reference.values import aggregate, calculate, stored, typed


def verify_causes(causes, record, batch, before):
    """The causes are updates of the batch, and are enough to end the record's subject."""
    assert all(cause["update"] == batch.updates[cause["index"]] for cause in causes), causes
    by_message = groupby(causes, lambda cause: cause["index"] // batch.array_size)
    messages = [[cause["update"] for cause in some] for _, some in by_message]
    holds_ms = batch.hold_ms, before.watermark_ms  # The other updates may have kept the watermark from sealing it.
    changes = (change for hold_ms in holds_ms for change in copy(before).apply(messages, hold_ms, batch.now_ms))
    ended = (change.thing for change in changes if change.status == record["status"])
    assert change_of(record).thing in ended, f"{causes}\n  do not end {record}"


def verify_query(answer, pattern, world):
    wanted = {
        frozenset((var, _cell(value, world)) for var, value in binding.items() if syntax.is_named(var))
        for binding in Matcher(world).matches(pattern, {})
    }
    got = [frozenset((var, _read(value)) for var, value in row.items()) for row in answer["rows"]]
    assert answer["truncated"] is None and set(got) == wanted, (got, wanted)
    assert len(got) == len({_named(binding) for binding in Matcher(world).matches(pattern, {})}), got


def _named(binding):
    return frozenset(pair for pair in binding.items() if syntax.is_named(pair[0]))


def _cell(value, world):
    """A node, an edge, a walk or a value, in a form that an answer's can be compared with."""
    if isinstance(value, Walk):
        return tuple(_cell(edge, world) for edge in value.edges)
    if isinstance(value, Occurrence | Computed):
        return (*value.link, value.t_ms, value.id, pairs_of(world.attrs(value)))
    return stored(value)


def _read(cell, is_path=True):
    if isinstance(cell, dict):
        return (*occurrence_of(cell), pairs_of(cell.get("attrs", {})))
    return tuple(map(_read, cell)) if is_path and isinstance(cell, list) else stored(cell)


def verify_rows(answer, query, world):
    """The rows are those of a naive RETURN. It must order by columns only; rows that tie may come in any order."""
    wanted = _groups(query, world) if any(traversal.find(query.columns, syntax.Combined)) else _rows(query, world)
    wanted = [tuple(_cell(cell, world) for cell in row) for row in wanted]
    wanted = list(set(wanted)) if query.distinct else wanted
    got = [tuple(_read(row[name], False) for name, _ in query.columns) for row in answer["rows"]]
    places = [([value for _, value in query.columns].index(key), descends) for key, descends in query.order]
    for at, descends in reversed(places):
        wanted = sorted((row for row in wanted if row[at]), key=lambda row: _rank(row[at]), reverse=descends) + [
            row for row in wanted if not row[at]
        ]
    keys = [[[row[at] for at, _ in places] for row in rows] for rows in (got, wanted[: query.limit])]
    assert answer["truncated"] is None and keys[0] == keys[1] and Counter(got) <= Counter(wanted), (got, wanted)


def _rank(cell):
    if isinstance(cell.value, tuple):
        return 3, [_rank(typed(element)) for element in cell.value]
    return 2 if cell.is_boolean else int(isinstance(cell.value, str)), cell.value


def _choices(values, binding, matcher):
    """A row for each choice of values. An expression that is there twice has one value."""
    once = list(dict.fromkeys(values))
    for chosen in product(*(matcher.choices(value, binding) for value in once)):
        yield tuple(chosen[once.index(value)] for value in values)


def _rows(query, world):
    matcher, values = Matcher(world), [value for _, value in query.columns]
    found = {
        (identity(binding), tuple(_cell(cell, world) for cell in row)): row
        for binding in matcher.matches(query.pattern, {})
        for row in _choices(values, binding, matcher)
    }
    return found.values()


def _groups(query, world):
    """An aggregate is a whole column, or has a constant added to it."""
    matcher, values = Matcher(world), [value for _, value in query.columns]
    keys = [value for value in values if not any(traversal.find(value, syntax.Combined))]
    groups = {} if keys else {(): ((), [])}
    for binding in matcher.matches(query.pattern, {}):
        for row in _choices(keys, binding, matcher):
            groups.setdefault(tuple(_cell(cell, world) for cell in row), (row, []))[1].append(binding)

    def cell(value, row, bindings):
        if value in keys:
            return row[keys.index(value)]
        if isinstance(value, syntax.Arithmetic):
            return calculate(value.op, cell(value.left, row, bindings), value.right.value)
        terms = {term for binding in bindings for term in matcher.terms(value, binding)}
        return aggregate(value.function, [term.value for _, term in terms], value.distinct)

    return [[cell(value, *group) for value in values] for group in groups.values()]


def some_query(random, pattern, families):
    """The text of a query with that pattern, and a RETURN."""
    writer = ExpressionWriter(random, (), families)
    nodes, named = list(traversal.named_nodes(pattern)), [edge for edge in pattern.edges if syntax.is_named(edge.var)]
    edges, walks = ([edge.var for edge in named if bool(edge.repeat) == is_path] for is_path in (False, True))
    scope = ValueScope(nodes, edges, walks, [(let.name, "number") for let in pattern.lets])
    plain = [
        writer.pick(*nodes, *edges),
        *(f"nodes({walk})" for walk in walks),
        writer.value(scope, 1),
        writer.number(scope, 0),
    ]
    columns = random.sample(plain, random.randint(0, 2))
    for _ in range(writer.pick(0, 1, 2) or not columns):
        function = writer.pick("SUM", "MIN", "MAX", "AVG", "COUNT", "COUNT")
        columns.append(writer.combining(function, scope, nodes + edges) + writer.pick("", "", " + 1"))
    keys = [
        f"c{at}{writer.pick('', ' DESC')}" for at, one in enumerate(columns) if one not in edges and writer.chance(0.5)
    ]
    listed = ", ".join(f"{column} AS c{at}" for at, column in enumerate(columns))
    order, limit = f" ORDER BY {', '.join(keys[::-1])}" * bool(keys), writer.pick("", "", " LIMIT 1", " LIMIT 3")
    return f"MATCH {format_pattern(pattern)} RETURN {writer.pick('', '', 'DISTINCT ')}{listed}{order}{limit}"


def verify_draft(answer, rule, world):
    wanted = {syntax.PredictRule: _predictions, syntax.AlertRule: _alerts}.get(type(rule), _deductions)(rule, world)
    got = {}
    for result in answer["results"]:
        key = _key(result)
        assert key not in got and match_of(result) in wanted.get(key, ()), f"{rule.name}: {result}"
        if isinstance(rule, syntax.PredictRule):
            assert result["known"] == is_fulfilled(rule, *key, world), result
        got[key] = result
    assert answer["truncated"] is None and got.keys() == wanted.keys(), f"{rule.name}: {wanted.keys() - got.keys()}"


def _key(result):
    fact = result["fact"]
    if "trigger" in result:
        return occurrence_of(result["trigger"]), pairs_of(result["values"])
    key = match_of(result) if not fact else ("merge", fact["node"], fact["same"]) if "same" in fact else fact_of(fact)
    return (key, milliseconds(result["at"])) if "at" in result else key


def _predictions(rule, world):
    return predicted(rule, world, lambda _: True)


def _alerts(rule, world):
    found, values = {}, sorted(rule.values, key=lambda pair: pair[0])
    for trigger, binding, matcher in triggered(rule, world, lambda _: True):
        for chosen in product(*([(name, stored(one)) for one in matcher.choices(of, binding)] for name, of in values)):
            found.setdefault((trigger, chosen), set()).add(shown(binding))
    return found


def _deductions(rule, world):
    cyclic = rule.cyclic and parse_rules(format_rule(rule)).rules[0].cyclic  # A draft stands alone.
    found, matcher, groups = {}, Matcher(world, cyclic=cyclic), Groups()
    for binding, (number, head) in product(matcher.matches(rule.pattern, {}), enumerate(dict.fromkeys(rule.heads))):
        if combined_in(head):
            groups.add(number, rule, head, binding, matcher)
            continue
        facts = [shown(binding)] if head == syntax.Deny() else list(effects_of(head, binding, matcher))
        valued = [fact for fact in facts if isinstance(fact, tuple) and fact[0] == "attr" and fact[3]]
        for fact in valued or facts:
            found.setdefault(fact, set()).add(shown(binding))
    for group, values in groups.values().items():
        found[combined_fact(group, values)] = {match for _, match in groups.derivations[group]}
    return found
