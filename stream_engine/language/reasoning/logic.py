"""Findings that are proved: rules that never fire, conflict, add nothing, or fulfil their own predictions."""

from collections.abc import Iterator
from contextlib import suppress

from stream_engine.language import syntax
from stream_engine.language.reasoning.effects import is_denial
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.reasoning.implication import Reasoner
from stream_engine.language.reasoning.joins import components
from stream_engine.language.reasoning.proofs import Justification, OutOfStepsError
from stream_engine.language.reasoning.scopes import cases
from stream_engine.language.syntax import PredictRule, Rule, RuleSet
from stream_engine.language.traversal import conjuncts, find, patterns

FILE_STEPS = 2_000_000
RULE_STEPS = 500
"""The proofs about a file share `FILE_STEPS`, and this many more for each rule. So no file takes quadratic time."""
_MAX_RULES_TOGETHER = 200
_FOLLOWED_IN_PART = (
    *(syntax.Count, syntax.ModelCall, syntax.Contains, syntax.SameEntity, syntax.Merge, syntax.Repeat, syntax.Let),
    *(syntax.Arithmetic, syntax.Call, syntax.Case, syntax.Aggregate, syntax.Combined),
)


def logical_findings(rules: RuleSet) -> list[Finding]:
    """Every finding but `undecided` is certain. All the rules that are called implied can be removed together."""
    reasoner = Reasoner(rules.rules)
    reasoner.allow(FILE_STEPS)
    findings = []
    # Of two equal rules, the later one is the copy.
    for rule in reversed(rules.rules):
        reasoner.allow(RULE_STEPS)
        try:
            findings += list(_judge(rule, reasoner))
        except OutOfStepsError:
            text = f"Rule `{rule.name}` is too large to decide whether it can fire, conflicts or is implied."
            findings.append(Finding(rule.place, "undecided", text))
    if reasoner.can_conflict and not any(finding.kind in ("conflict", "never-fires") for finding in findings):
        findings += _joint_conflict(rules, reasoner)
    silent = {finding.place for finding in findings if finding.kind != "self-fulfilling"}
    findings += _among_predictions([rule for rule in rules.predict_rules if rule.place not in silent], reasoner)
    return sorted(findings)


def partly_understood(rule: Rule) -> bool:
    """Whether the rule has parts whose consequences the reasoner follows only in part."""
    for part in find(rule, syntax.Syntax):
        match part:
            case syntax.Exists(negated=True) | syntax.Assign(one_way=True) | syntax.Link(model=str()):
                return True
            case syntax.Link(attrs=attrs) if attrs:
                return True
            case syntax.Exists(inner) if any(isinstance(term, syntax.Or) for term in conjuncts(inner.where)):
                return True
            case _ if isinstance(part, _FOLLOWED_IN_PART):
                return True
    return cases(rule.pattern) is None


def _judge(rule: Rule, reasoner: Reasoner) -> Iterator[Finding]:
    subject = f"Rule `{rule.name}`"
    if proof := reasoner.never_fires(rule):
        yield Finding(rule.place, "never-fires", f"{subject} can never fire: {proof.reason}{_given(proof)}.")
        return
    if isinstance(rule, PredictRule) and reasoner.fulfils_itself(rule):
        remedy = "Predict something else, or start the window later, as in [1ms, ...]."
        text = f"{subject} predicts what its own match holds, so each prediction is fulfilled at once. {remedy}"
        yield Finding(rule.place, "self-fulfilling", text)
    if is_denial(rule):
        if proof := reasoner.implied(rule, conflict_free=True):
            reasoner.drop(rule)
            text = f"{subject} is implied: whenever it fires, a violation is raised without it{_given(proof)}."
            yield Finding(rule.place, "implied", text)
    elif reasoner.can_conflict and (proof := reasoner.conflicts(rule)):
        text = f"{subject} cannot fire without a violation: {proof.reason}{_given(proof)}."
        yield Finding(rule.place, "conflict", text)
    elif proof := reasoner.implied(rule):
        reasoner.drop(rule)
        yield Finding(rule.place, "implied", f"{subject} is implied by {_sources(proof)}. Remove it.")
    elif reasoner.can_conflict and (proof := reasoner.implied(rule, conflict_free=True)):
        reasoner.drop(rule)
        text = f"{subject} is implied by {_sources(proof)}. It adds something only while there is a violation."
        yield Finding(rule.place, "implied", text)


def _among_predictions(rules: list[PredictRule], reasoner: Reasoner) -> Iterator[Finding]:
    """These come last, and take only the steps that other proofs have left."""
    contradicting = set[frozenset[str]]()
    for rule in reversed(rules):
        subject = f"Rule `{rule.name}`"
        with suppress(OutOfStepsError):
            if proof := reasoner.contradicted(rule):
                others = [other.name for other in proof.rules if isinstance(other, PredictRule) and other is not rule]
                if (names := frozenset([rule.name, *others])) not in contradicting:
                    contradicting.add(names)
                    text = (
                        f"{subject} contradicts {listing(others) or 'itself'}: whenever it fires, {proof.reason} "
                        "is predicted for the same time, and no given values fulfil that."
                    )
                    yield Finding(rule.place, "contradiction", text)
            elif proof := reasoner.follows(rule):
                reasoner.drop(rule)
                text = (
                    f"{subject} is implied through a chain of predictions, by {_sources(proof)}: if theirs come true, "
                    "so does its own. It only says so sooner."
                )
                yield Finding(rule.place, "implied-chain", text)


def _joint_conflict(rules: RuleSet, reasoner: Reasoner) -> Iterator[Finding]:
    """Rules that can each fire alone conflict only through a pattern that spans separate parts of a graph."""
    spanning = [
        rule for rule in rules.deduce_rules if any(len(components(part)) > 1 for part in patterns(rule.pattern))
    ]
    if not spanning:
        return
    firing = [rule for rule in rules.deduce_rules if not is_denial(rule)]
    try:
        if len(firing) > _MAX_RULES_TOGETHER:
            raise OutOfStepsError
        proof = reasoner.conflict_of_all(firing)
    except OutOfStepsError:
        text = "There are too many rules to decide whether all can fire in one graph with no violation."
        yield Finding(spanning[0].place, "undecided", text)
        return
    if proof:
        text = f"The DEDUCE rules cannot all fire in one graph without a violation: {proof.reason}{_given(proof)}."
        yield Finding(spanning[0].place, "conflict", text)


def _given(proof: Justification) -> str:
    return f", by {_sources(proof)}" if proof.rules else ""


def _sources(proof: Justification) -> str:
    return listing(rule.name for rule in proof.rules) or "its own pattern"
