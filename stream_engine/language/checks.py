"""What the statements of a file must satisfy together."""

from collections.abc import Iterable
from typing import TypeAlias

from stream_engine.errors import did_you_mean
from stream_engine.language import written
from stream_engine.language.atoms import MERGED, SAME_AS, Relation
from stream_engine.language.strata import writes
from stream_engine.language.syntax import Combined, DeduceRule, Head, Keep, Merge, Model, Place, RuleSet
from stream_engine.language.tokens import fault
from stream_engine.language.traversal import values_of

_Form: TypeAlias = tuple[tuple[str, str | None], ...]
"""The names that a head gives values to, each with the aggregate that combines them, if any."""


def check_unique(statements: Iterable[written.Rule | Keep | Model]) -> None:
    """No two rules or models share a name, and no label has two `KEEP` lines."""
    seen: dict[str, Place] = {}
    for statement in statements:
        if isinstance(statement, Keep):
            what, remedy = f"a KEEP for `{statement.label}`", "Remove one"
        else:
            what, remedy = f"a {'model' if isinstance(statement, Model) else 'rule'} `{statement.name}`", "Rename one"
        if what in seen:
            raise fault(statement.place, f"There is already {what}, on line {seen[what].line}. {remedy}.")
        seen[what] = statement.place


def check_together(rules: RuleSet) -> None:
    makers: dict[Relation, list[tuple[DeduceRule, Head]]] = {}
    for rule in rules.deduce_rules:
        for head in rule.heads:
            for relation in writes(head, rule.pattern):
                makers.setdefault(relation, []).append((rule, head))
    _check_merges(makers.get(SAME_AS, []))
    for relation, heads in makers.items():
        _check_forms(relation, heads)
    for private in rules.private:  # A misspelt name would publish all that it was meant to hold back.
        if (relation := Relation(private.kind, private.name)) not in makers:
            hint = did_you_mean(str(relation), map(str, makers.keys() - {MERGED})) or " Remove it."
            raise fault(private.place, f"No rule deduces `{relation}`, so it cannot be PRIVATE.{hint}")


def _check_merges(heads: list[tuple[DeduceRule, Head]]) -> None:
    if merging := next((rule for rule, head in heads if isinstance(head, Merge)), None):
        for _, head in heads:
            if not isinstance(head, Merge):
                reason = f"`{SAME_AS}` names the entities that rule `{merging.name}` merges, so no head may deduce it."
                raise fault(head.place, f"{reason} Write `x.id = y.id`, or use another label.")


def _check_forms(relation: Relation, heads: list[tuple[DeduceRule, Head]]) -> None:
    """One value comes of all the heads of a combined relation, so they must agree on how."""
    combining = (one for one in heads if any(isinstance(value, Combined) for _, value in values_of(one[1])))
    if first := next(combining, None):
        rule, form = first[0], _form(first[1])
        for _, head in heads:
            if _form(head) != form:
                parts = (f"{name}: {aggregate or '...'}" for name, aggregate in form)
                shown = f"{{{', '.join(parts)}}}" if relation.kind == "label" else form[0][1]
                reason = f"Rule `{rule.name}`, on line {rule.place.line}, combines `{relation}` as `{shown}`."
                raise fault(head.place, f"{reason} Every head that deduces it must do the same. Or use another name.")


def _form(head: Head) -> _Form:
    return tuple(
        (name, f"{value.function}({'DISTINCT ' * value.distinct}...)" if isinstance(value, Combined) else None)
        for name, value in values_of(head)
    )
