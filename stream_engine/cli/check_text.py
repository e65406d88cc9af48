"""The text that `stream-engine check` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence

from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.printing import plan_lines
from stream_engine.language.atoms import HIDDEN
from stream_engine.language.literals import write_duration, write_name
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.reasoning.logic import partly_understood
from stream_engine.language.reasoning.notices import kept_forever
from stream_engine.language.strata import strata
from stream_engine.language.syntax import AlertRule, RuleSet
from stream_engine.language.timing import wait_ms

MAX_OF_A_KIND = 100
"""Mined files could otherwise give thousands of lines that say the same."""


def report(rules: RuleSet, findings: Sequence[Finding]) -> Iterator[str]:
    """What the file holds, what is known of it, and then what may be wrong with it."""
    counts = (
        _counted(len(rules.deduce_rules), "DEDUCE rule"),
        _counted(len(rules.predict_rules), "PREDICT rule"),
        *([_counted(len(rules.alert_rules), "ALERT rule")] if rules.alert_rules else []),
        *([_counted(len(rules.models), "model")] if rules.models else []),
    )
    yield f"{rules.source}: {', '.join(counts)}"
    for number, stratum in enumerate(strata(rules), 1):
        names = ["entities" if name.startswith(HIDDEN) else f":{write_name(name)}" for name in sorted(stratum.labels)]
        names += [f".{write_name(name)}" for name in sorted(stratum.attributes)]
        yield f"Stratum {number}{' (recursive)' * stratum.recursive}: {' '.join(names)}"
    for rule in rules.triggered_rules:
        if waits_ms := wait_ms(rule):
            verb = "alerts" if isinstance(rule, AlertRule) else "predicts"
            yield f"Rule `{rule.name}` {verb} only once the watermark is {write_duration(waits_ms)} past its trigger."
    yield from kept_forever(rules)
    if unsure := listing(rule.name for rule in rules.rules if partly_understood(rule)):
        yield f"Negation, calculations, paths and models are followed in part, so faults may be missed in {unsure}."
    seen = Counter[str]()
    for (line, column), kind, text in findings:
        seen[kind] += 1
        if seen[kind] <= MAX_OF_A_KIND:
            yield f"{rules.source}:{line}:{column}: warning: {text} [{kind}]"
    for name, count in seen.items():
        if count > MAX_OF_A_KIND:
            yield f"{rules.source}: warning: {count - MAX_OF_A_KIND:,} more of this kind are not shown. [{name}]"
    yield f"{_counted(len(findings), 'warning')}." if findings else "No warnings."


def plans(engine: GraphEngine) -> Iterator[str]:
    """What the engine does after a change at each place of each rule. Rules of one shape share their plans."""
    for clause in engine.program.clauses:
        yield f"Plan of {listing(dict.fromkeys(member.rule for member in clause.members))}:"
        yield from plan_lines(clause)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
