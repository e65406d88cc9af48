"""Rules, with their heads and values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from stream_engine.language import syntax, traversal, written
from stream_engine.language.literals import write_duration
from stream_engine.language.resolving.calls import check_model
from stream_engine.language.resolving.expressions import pattern, value, value_or_variable
from stream_engine.language.resolving.scopes import Scope, Statement
from stream_engine.language.syntax import Assign, Attribute, Constant, Expression, Head, Link, Pattern, Variable
from stream_engine.language.timing import horizon_ms
from stream_engine.language.tokens import fault


def resolved_rule(rule: written.Rule, models: Mapping[str, syntax.Model]) -> syntax.Rule:
    made = _rule(rule, models)
    if any(model.reads for model in models.values()):
        _check_following(made, models)
    return made


def _check_following(rule: syntax.Rule, models: Mapping[str, syntax.Model]) -> None:
    """A value is kept up to date from what it was before a change, and a model cannot say what it said then."""
    for part in traversal.find(rule, syntax.Syntax):
        if isinstance(part, syntax.Aggregate | syntax.Case):
            for call in (call for call in traversal.find(part, syntax.ModelCall) if models[call.model].reads):
                where = "an aggregate" if isinstance(part, syntax.Aggregate) else "a CASE or a value"
                reason = f"`{call.model}` follows the graph, and what it said before a change is not known"
                remedy = "Deduce a link from it first, and use that link here."
                raise fault(call.place, f"{reason}, so it cannot stand in {where}. {remedy}")


def _rule(rule: written.Rule, models: Mapping[str, syntax.Model]) -> syntax.Rule:
    outcome, start = rule.outcome, rule.pattern.paths[0].nodes[0].place
    statement = Statement(f"rule `{rule.name}`", start, models, has_trigger=not isinstance(outcome, written.Deduce))
    whole, scope = pattern(rule.pattern, Scope(statement, {}))
    if isinstance(outcome, written.Deduce):
        statement.count("heads", len(outcome.heads))
        heads = tuple(_head(head, scope) for head in outcome.heads)
        return syntax.DeduceRule(rule.name, whole, heads, outcome.confidence, place=rule.place)
    if isinstance(outcome, written.Predict):
        made: syntax.TriggeredRule = _prediction(rule, outcome, whole, scope)
    else:
        made = _alert(rule, outcome, whole, scope)
    for low_ms, place in statement.open_windows:
        if low_ms > horizon_ms(made):
            horizon = write_duration(horizon_ms(made))
            raise fault(place, f"This window is empty: `*` is the rule's horizon, {horizon}. Give it an upper bound.")
    return made


def _prediction(rule: written.Rule, outcome: written.Predict, whole: Pattern, scope: Scope) -> syntax.PredictRule:
    return syntax.PredictRule(rule.name, whole, _predicted(outcome.head, scope), *outcome[1:], place=rule.place)


def _predicted(head: written.Head, scope: Scope) -> Link | Assign | syntax.Compare | syntax.Require:
    if isinstance(head, written.Assign) and not head.one_way:
        head = written.Compared("=", head.target, head.source)
    if isinstance(head, written.Compared):
        target, other, place = head.target, value(head.other, scope), head.target.place
        if not _can_be_set(value(target, scope), scope):
            raise fault(place, "This cannot be predicted, as it never changes. Predict an attribute of a node.")
        if isinstance(other, Constant) and head.op == "=":
            return Assign(target, other, place=place)
        if isinstance(other, Constant) or _can_be_set(other, scope):
            return syntax.Compare(cast(syntax.Comparison, head.op), target, other, place=place)
        raise fault(other.place, "This cannot be predicted. Compare with a constant, or with an attribute of a node.")
    match _head(head, scope):
        case (Link(attrs=()) | Assign(source=Constant()) | syntax.Require()) as made:
            return made
        case made:
            remedy = "Write a link with no attributes, or the likes of `x.a = 1`, `x.a > y.b` or `x.a IS NOT NULL`."
            raise fault(made.place, f"This cannot be predicted. {remedy}")


def _alert(rule: written.Rule, outcome: written.Alert, whole: Pattern, scope: Scope) -> syntax.AlertRule:
    values = tuple((entry.name, value_or_variable(entry.value, scope)) for entry in outcome.values)
    shown = [one for _, one in values if isinstance(one, Variable)]
    for one in shown:
        if scope.kinds[one.var] != "node":
            raise fault(one.place, f"An alert cannot hold the edge `{one.var}`. Give its ends, or `{one.var}.t`.")
    trigger = whole.edges[0]
    for one in outcome.once_per:
        scope.require_node(one.var, one.place, "`ONCE PER` takes nodes")
        if one.var in (trigger.src, trigger.dst):
            is_single = trigger.directed or trigger.src == trigger.dst
            reason = f"The trigger has no direction, so in one alert `{one.var}` may be either of its ends."
        else:
            is_single = False
            reason = f"`{one.var}` is neither an end of the trigger nor a value, so one alert may have many of it."
        if not is_single and one not in shown:
            raise fault(one.place, f"{reason} Add `{one.var}: {one.var}` to the values.")
    once_per = tuple(one.var for one in outcome.once_per)
    return syntax.AlertRule(rule.name, whole, values, once_per, outcome.once_ms, outcome.grace_ms, place=rule.place)


def _head(head: written.Head, scope: Scope) -> Head:
    if isinstance(head, written.Link):
        return _link(head, scope)
    if isinstance(head, written.Assign):
        return _assignment(head, scope)
    if isinstance(head, written.Compared):
        reason = f"`{head.op}` gives no value, so it can be predicted but not deduced."
        raise fault(head.target.place, f"{reason} To enforce it, match its opposite and deduce FALSE.")
    if isinstance(head, syntax.Require):
        _check_target(head.target, scope)
    return head


def _link(head: written.Link, scope: Scope) -> Link:
    link = head.bare
    if link.model is not None:
        check_model(link.model, link.place, scope)
    for end in (link.src, link.dst):
        scope.require_node(end, link.place, "A link joins two nodes")
    attrs = []
    for name, form, place in sorted(head.entries, key=lambda entry: entry.name):
        if name in ("id", "t"):
            raise fault(place, f"A deduced edge has no time and no id, so `{name}` cannot be set. Use another name.")
        attrs.append((name, _deduced_value(form, scope)))
    return replace(link, attrs=tuple(attrs)) if attrs else link


def _assignment(head: written.Assign, scope: Scope) -> Head:
    target, place = head.target, head.target.place
    source = _deduced_value(head.source, scope)
    if isinstance(source, Attribute) and not head.one_way and not _can_be_set(target, scope):
        if _can_be_set(source, scope):  # As in `y.id = x.a`.
            target, source = source, target
            value(source, scope)
        elif all(one.name == "id" and scope.kind(one.var, one.place) == "node" for one in (target, source)):
            return syntax.Merge(target.var, source.var, place=place)
    _check_target(target, scope)
    return Assign(target, source, head.one_way and _can_be_set(source, scope), place=place)


def _deduced_value(form: written.Form, scope: Scope) -> Expression:
    if isinstance(form, Constant | Attribute):
        return value(form, scope)
    found = value(form, scope._replace(combines=True))
    for combined in traversal.find(found, syntax.Combined):
        if combined is not found:
            reason = f"With no braces, `{combined.function}` must be the whole value of a head."
            raise fault(combined.place, f"{reason} Deduce it by itself, and compute with it in another rule.")
    return found


def _can_be_set(one: Expression, scope: Scope) -> bool:
    return isinstance(one, Attribute) and scope.kinds.get(one.var) == "node" and one.name != "id"


def _check_target(target: Attribute, scope: Scope) -> None:
    scope.require_node(target.var, target.place, "A head sets attributes of nodes only")
    if target.name == "id":
        raise fault(target.place, "A node's `id` cannot be set. Use another attribute, or merge with `x.id = y.id`.")
