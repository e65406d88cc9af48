"""The text that `stream-engine check` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stream_engine.core.matching.queries import join_order
from stream_engine.language.literals import write_duration, write_name
from stream_engine.language.printer import format_edge
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.reasoning.logic import partly_understood
from stream_engine.language.reasoning.notices import kept_forever
from stream_engine.language.strata import strata
from stream_engine.language.syntax import (
    Count,
    Edge,
    Exists,
    Node,
    Pattern,
    PredictRule,
    Rule,
    RuleSet,
    is_named,
    terms,
)
from stream_engine.language.timing import horizon_ms, wait_ms

MAX_OF_A_KIND = 100
"""Mined files could otherwise give thousands of lines that say the same."""


def report(rules: RuleSet, findings: Sequence[Finding]) -> Iterator[str]:
    """What the file holds, what is known of it, and then what may be wrong with it."""
    counts = (
        _counted(len(rules.deduce_rules), "DEDUCE rule"),
        _counted(len(rules.predict_rules), "PREDICT rule"),
        *([_counted(len(rules.models), "model")] if rules.models else []),
    )
    yield f"{rules.source}: {', '.join(counts)}"
    for number, stratum in enumerate(strata(rules), 1):
        names = [f":{write_name(name)}" for name in sorted(stratum.labels)]
        names += [f".{write_name(name)}" for name in sorted(stratum.attributes)]
        yield f"Stratum {number}{' (recursive)' * stratum.recursive}: {' '.join(names)}"
    for rule in rules.predict_rules:
        if waits_ms := wait_ms(rule):
            yield f"Rule `{rule.name}` predicts only once the watermark is {write_duration(waits_ms)} past its trigger."
    yield from kept_forever(rules)
    if unsure := listing(rule.name for rule in rules.rules if partly_understood(rule)):
        yield f"Negation, counts, arithmetic and models are decided only in part, so faults may be missed in {unsure}."
    seen = Counter[str]()
    for (line, column), kind, text in findings:
        seen[kind] += 1
        if seen[kind] <= MAX_OF_A_KIND:
            yield f"{rules.source}:{line}:{column}: warning: {text} [{kind}]"
    for name, count in seen.items():
        if count > MAX_OF_A_KIND:
            yield f"{rules.source}: warning: {count - MAX_OF_A_KIND:,} more of this kind are not shown. [{name}]"
    yield f"{_counted(len(findings), 'warning')}." if findings else "No warnings."


def plan(rule: Rule) -> Iterator[str]:
    """A rule's join order after a change at each of its edges, and then its subpatterns."""
    horizon = horizon_ms(rule) if isinstance(rule, PredictRule) else None
    yield f"Plan of `{rule.name}`:"
    for position, first in enumerate(rule.pattern.edges or (None,)):
        start = "trigger" if horizon is not None and not position else "change"
        yield f"  {start:<8}{', then '.join(map(_step, join_order(rule.pattern, first, horizon)))}"
    yield from _tests(rule.pattern, "  ")


def _tests(pattern: Pattern, indent: str) -> Iterator[str]:
    for term in terms(pattern.where):
        if isinstance(term, Exists | Count):
            what = f"COUNT({term.var})" if isinstance(term, Count) else f"{'NOT ' * term.negated}EXISTS"
            yield f"{indent}{'test':<8}{what} of line {term.place.line}, once the variables it shares are bound"
            yield from _tests(term.pattern, indent + "  ")


def _step(part: Edge | Node) -> str:
    if isinstance(part, Edge):
        return format_edge(replace(part, src=_shown(part.src), dst=_shown(part.dst)))
    return f"({write_name(_shown(part.var))}{f':{write_name(part.label)}' if part.label else ''})"


def _shown(var: str) -> str:
    """Unnamed nodes are numbered, to show where edges meet."""
    return var if is_named(var) else "_" + "".join(filter(str.isdigit, var))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
