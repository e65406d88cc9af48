"""Patterns and draft rules, tried on the graph as it stands."""

from collections.abc import Iterator

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.finding import Finder, count
from stream_engine.errors import RuleError
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.atoms import AT
from stream_engine.language.lowering import conclusions, lower_pattern, lowered
from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.printer import format_model
from stream_engine.language.syntax import (
    Attribute,
    Constant,
    DeduceRule,
    Deny,
    PredictRule,
    RuleSet,
    Value,
    is_named,
)
from stream_engine.language.timing import horizon_ms
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Json, Occurrence, Setting, fact_json
from stream_engine.questions.matches import Match, matches
from stream_engine.questions.queries.answers import Cut, Draft, DraftResult, DraftRule, Matches, RuleKind
from stream_engine.questions.view import View, predicted_fact

_SOURCE = "<draft>"


def query(view: View, text: str) -> Matches:
    """A row for each binding of the pattern's named nodes and edges; or one with the number of all its matches."""
    asked, graph = parse_query(text), view.graph
    nodes, edges = list(dict.fromkeys(node.var for node in asked.pattern.nodes)), [e.var for e in asked.pattern.edges]
    outputs = [var for var in (*nodes, *edges) if asked.count or is_named(var)]
    form = lower_pattern(asked.pattern)
    if asked.count:
        total = count(graph, form, outputs, view.deadline.check)
        return Matches([asked.count], [{asked.count: total}], None)
    finder = Finder(graph, form, [], outputs, pause=view.deadline.check)
    truncated: Cut = None
    try:
        finder.search([()], most=min(view.max_rows + 1, 2**62))
    except OutOfTime:
        truncated = "time"
    found = finder.rows()
    if len(found) > view.max_rows:
        found, truncated = found[:-1], "rows"
    rows: list[Json] = [{} for _ in range(len(found))]
    for var, codes in zip(outputs, found.T, strict=False):
        cells = (
            graph.edge_records(codes, view.times)
            if var in edges
            else map(graph.names.names.__getitem__, codes.tolist())
        )
        for row, cell in zip(rows, cells, strict=True):
            row[var] = cell
    return Matches(outputs, rows, truncated)


def draft(view: View, text: str) -> Draft:
    """What each rule gives in one step. The rules see the facts in force, and not their own results."""
    answers = []
    kind: RuleKind
    for rule in _parse_draft(view.engine.rules, text).rules:
        if isinstance(rule, PredictRule):
            kind, results = "prediction", _predictions(view, rule)
        else:
            kind, results = "violation" if set(rule.heads) == {Deny()} else "association", _deductions(view, rule)
        answers.append(DraftRule(rule.name, kind, *_limited(view, results)))
    return Draft(answers)


def _limited(view: View, results: Iterator[DraftResult]) -> tuple[list[DraftResult], Cut]:
    kept: list[DraftResult] = []
    try:
        for result in results:
            if len(kept) == view.max_rows:
                return kept, "rows"
            kept.append(result)
    except OutOfTime:
        return kept, "time"
    return kept, None


def _parse_draft(in_force: RuleSet, text: str) -> RuleSet:
    """A draft may call the models in force. It may declare no others, as that would open files for whoever asks."""
    try:
        rules = parse_rules(text, _SOURCE)
    except RuleError as error:
        if not in_force.models:
            raise
        try:  # After the text, so that places in it stay as they are.
            rules = parse_rules("\n".join([text, *map(format_model, in_force.models)]), _SOURCE)
        except RuleError as second:
            raise (second if second.line <= text.count("\n") + 1 else error) from None
    for model in rules.models:
        if model not in in_force.models:
            raise RuleError("A draft can use only the models in force. Leave this line out.", _SOURCE, *model.place)
    if not rules.rules:
        raise RuleError("The draft has no rule. Start it with RULE and a name.", _SOURCE)
    return rules


def _predictions(view: View, rule: PredictRule) -> Iterator[DraftResult]:
    """From every trigger that the graph still holds. `known` says whether the prediction has come true."""
    nodes = lowered(rule).heads[0].conclusion.nodes
    ends = nodes[0], nodes[-1]
    for match in matches(view, rule.pattern, Match(horizon_ms=horizon_ms(rule)), [*ends, AT]):
        assert match.at_ms is not None
        fact = predicted_fact(rule, *(match.nodes[end] for end in ends))
        if isinstance(fact, Occurrence):
            known = bool(view.occurrences(fact, (match.at_ms + rule.low_ms, match.at_ms + rule.high_ms)))
        else:
            known = view.is_given(fact)
        yield DraftResult(fact_json(fact), match.shown, view.times.write(match.at_ms), known)


def _deductions(view: View, rule: DeduceRule) -> Iterator[DraftResult]:
    """`known` says whether the graph has the fact already, given or deduced."""
    seen: set[object] = set()
    for match in matches(view, rule.pattern, Match()):
        if Deny() in rule.heads and (binding := tuple(match.shown.values())) not in seen:
            seen.add(binding)
            yield DraftResult(None, match.shown)
        for fact in _facts(view, rule, match):
            if fact not in seen:
                seen.add(fact)
                yield DraftResult(fact_json(fact), match.shown, known=_is_known(view, fact))


def _is_known(view: View, fact: Occurrence | Setting) -> bool:
    if isinstance(fact, Occurrence):
        return view.holds(fact) or bool(view.occurrences(fact))
    return view.holds(fact) or (fact.value is None and bool(view.values(fact.node, fact.attr)))


def _facts(view: View, rule: DeduceRule, match: Match) -> Iterator[Occurrence | Setting]:
    for head in rule.heads:
        facts = []
        for relation, nodes, source in conclusions(head, rule.pattern):
            if relation and relation.kind == "label":
                yield Occurrence(match.nodes[nodes[0]], relation.name, match.nodes[nodes[1]])
            elif relation:
                facts += [Setting.of(match.nodes[nodes[0]], relation.name, one) for one in _values(view, source, match)]
        # That an attribute exists is no news beside its value.
        yield from [fact for fact in facts if fact.value] or facts


def _values(view: View, source: Constant | Attribute | None, match: Match) -> list[Value | None]:
    if not isinstance(source, Attribute):
        return [source.value if source else None]
    if edge := match.edges.get(source.var):
        seconds = None if edge.t_ms == TIMELESS else TimeFormat("s").write(edge.t_ms)
        value = {**view.edge_attrs(edge), "id": edge.id, "t": seconds}.get(source.name)
        return [] if value is None else [value]
    node = match.nodes[source.var]
    if source.name == "id":
        return [node]
    given = view.given_setting(node, source.name)
    return [fact.plain_value for fact in ([given] if given else view.values(node, source.name))]
