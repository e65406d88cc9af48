"""Patterns, conditions and values, which hold one another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

from stream_engine.errors import did_you_mean
from stream_engine.language import syntax, traversal, written
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.resolving import calls
from stream_engine.language.resolving.layout import Layout
from stream_engine.language.resolving.scopes import A_KIND, Kind, Scope
from stream_engine.language.resolving.terms import (
    OPPOSITE,
    attribute,
    check_alone,
    clock_error,
    compared,
    is_condition,
    joined,
    membership,
    score_test,
    truth,
    variable,
)
from stream_engine.language.syntax import Attribute, Condition, Constant, Expression, Pattern, Variable, is_named
from stream_engine.language.tokens import fault
from stream_engine.language.written import ARITHMETIC, Form, Operation

_TRUE, _FALSE = Constant(True), Constant(False)


def pattern(source: written.Pattern, outer: Scope) -> tuple[Pattern, Scope]:
    """A pattern, and the scope inside it."""
    layout, statement = Layout(source.paths, outer), outer.statement
    kinds, edges = layout.kinds, layout.edges
    scope = Scope(statement, kinds, outer.depth, in_case=outer.in_case)
    statement.count("LETs", len(source.lets))
    statement.lets.update((let.name, 0) for let in source.lets)
    lets = []
    for name, form, place in source.lets:
        if name in kinds:
            raise fault(place, f"`{name}` is already {A_KIND[kinds[name]]} in {statement.subject}. Rename one.")
        before = statement.parts
        lets.append(syntax.Let(name, value(form, scope), place=place))
        kinds[name], statement.lets[name] = "value", statement.parts - before
    for position, forms in layout.per_edge.items():
        edge = edges[position]
        each = scope._replace(kinds={**kinds, edge.var: "edge"}, per_edge="A path's WHERE")
        assert edge.repeat
        edges[position] = replace(edge, repeat=replace(edge.repeat, where=_all_of(forms, each)))
    where = _all_of([*layout.conditions, *source.conditions], scope)
    return Pattern(layout.nodes, tuple(edges), where, tuple(lets), place=source.paths[0].nodes[0].place), scope


def _subpattern(source: written.Pattern, outer: Scope) -> tuple[Pattern, Scope]:
    outer.refuse_per_edge("a subpattern", source.paths[0].nodes[0].place)
    inner, scope = pattern(source, outer)
    outer.statement.inner.update(scope.kinds.keys() - outer.kinds.keys())
    return inner, scope


def _all_of(forms: Sequence[Form], scope: Scope) -> Condition | None:
    return joined([condition(form, scope) for form in forms], either=False) if forms else None


# Conditions


def condition(form: Form, scope: Scope, negated: bool = False) -> Condition:
    """`NOT` is pushed inward, down to the terms."""
    if isinstance(form, Operation) and form.op == "NOT":
        return condition(form.operands[0], scope, not negated)
    if isinstance(form, Operation) and form.op in ("AND", "OR"):
        return joined([condition(one, scope, negated) for one in form.operands], either=(form.op == "OR") != negated)
    scope.statement.count("conditions", 1)
    match form:
        case Operation(op, [left, right]) if op in OPPOSITE:
            return _comparison(OPPOSITE[op] if negated else cast(Any, op), left, right, scope)
        case Operation("IS NULL", [item]):
            return syntax.IsNull(value(item, scope), negated, place=form.place)
        case written.Among(item, options) | Operation("IN", [item, written.Parameter() as options]):
            return membership(value(item, scope), options, scope, negated)
        case Operation(op, [left, right]) if op not in ARITHMETIC:
            sides = value(left, scope), value(right, scope)
            if op == "=~":
                calls.check_regular_expression(sides[1])
            elif op == "IN" and isinstance(sides[1], Constant):
                raise fault(right.place, "`IN` takes an array, or a list in square brackets, as in `[1, 2]`.")
            return syntax.Contains(cast(Any, op), *sides, negated, place=form.place)
        case syntax.HasLabel(var):
            scope.require_node(var, form.place, "`:` tests the labels of a node")
            return replace(form, negated=negated)
        case written.Exists(inner):
            return syntax.Exists(_subpattern(inner, scope)[0], negated, place=form.place)
        case written.Call() if test := _called_test(form, scope, negated):
            return test
    return truth(value(form, scope), negated)


def _called_test(call: written.Call, scope: Scope, negated: bool) -> Condition | None:
    match calls.function_of(call, scope):
        case None:
            return replace(calls.model_call(call, scope), negated=negated)
        case "same":
            left, right = calls.nodes_of(call, calls.arguments_of(call, "same"), scope, "`same` takes two nodes")
            return syntax.SameEntity(left, right, negated, place=call.place)
        case "exists":
            (inside,) = calls.arguments_of(call, "exists")
            if isinstance(inside, written.Exists):
                return condition(inside, scope, negated)
            return syntax.IsNull(value(inside, scope), not negated, place=call.place)
    return None


def _comparison(op: syntax.Comparison, left: Form, right: Form, scope: Scope) -> Condition:
    if test := score_test(op, left, right, scope):
        return test
    return compared(op, _side(left, op, right, scope), _side(right, op, left, scope), scope)


def _side(form: Form, op: str, other: Form, scope: Scope) -> Expression:
    if not _is_clock(form, scope):
        return value_or_variable(form, scope)
    if op in ("=", "<>") or _is_clock(other, scope) or scope.statement.has_trigger or scope.in_case or scope.per_edge:
        raise clock_error(form.place, scope)
    return syntax.Call("now", (), place=form.place)


def _is_clock(form: Form, scope: Scope) -> bool:
    return isinstance(form, written.Call) and not form.arguments and calls.function_of(form, scope) == "now"


# Values


def value(form: Form, scope: Scope) -> Expression:
    found = value_or_variable(form, scope)
    check_alone(found, scope)
    return found


def value_or_variable(form: Form, scope: Scope) -> Expression:
    scope.statement.spend(form.place)
    match form:
        case Constant():
            return form
        case Attribute():
            return attribute(form, scope)
        case Variable():
            return variable(form, scope)
        case written.Truth(word):
            return Constant(word.upper() == "TRUE", place=form.place)
        case written.Parameter():
            return calls.constant_of(calls.given_value(form, scope), form)
        case Operation(op, [left, right]) if op in ARITHMETIC:
            inside = scope.deeper(form.place)
            return syntax.Arithmetic(cast(Any, op), value(left, inside), value(right, inside), place=form.place)
        case written.Case():
            return _case(form, scope.deeper(form.place)._replace(in_case=True))
        case written.Call() if not is_condition(form, scope):
            return _call(form, scope.deeper(form.place))
    return _boolean(form, scope.deeper(form.place)._replace(in_case=True))


def _boolean(form: Form, scope: Scope) -> Expression:
    """A condition as a value. As in Cypher, it is missing where neither it nor its negation holds."""
    holds = condition(form, scope)
    if isinstance(holds, syntax.Exists | syntax.IsNull | syntax.HasLabel | syntax.SameEntity | syntax.Count):
        return syntax.Case(((holds, _TRUE),), _FALSE, place=form.place)
    return syntax.Case(((holds, _TRUE), (condition(form, scope, negated=True), _FALSE)), place=form.place)


def _case(case: written.Case, scope: Scope) -> Expression:
    branches = tuple((condition(test, scope), value(result, scope)) for test, result in case.branches)
    otherwise = case.otherwise
    if isinstance(otherwise, Variable) and otherwise.var.upper() == "NULL" and otherwise.var not in scope.kinds:
        otherwise = None
    return syntax.Case(branches, None if otherwise is None else value(otherwise, scope), place=case.place)


def _call(call: written.Call, scope: Scope) -> Expression:
    function = calls.function_of(call, scope)
    if function is None:
        calls.model_call(call, scope)
        raise fault(call.place, f"A model's score can only be compared with a number, as in `{call.name}(x, y) > 0.5`.")
    if function in calls.AGGREGATORS:
        return _aggregate(call, cast(Any, function), scope)
    arguments = calls.arguments_of(call, function)
    match function, arguments:
        case "now", _:
            raise clock_error(call.place, scope)
        case "entity", _:
            (node,) = calls.nodes_of(call, arguments, scope, "`entity` takes a node")
            return syntax.Call(function, (Variable(node, place=arguments[0].place),), place=call.place)
        case "size" | "nodes", [Variable(var)] if scope.kinds.get(var) == "path":
            scope.refuse_per_edge("a function of a path", call.place)
            return syntax.Folded(cast(Any, function), var, place=call.place)
        case "size", [written.Exists(inner)]:
            return _aggregate(written.Call("COUNT", None, call.place, pattern=inner), "COUNT", scope)
        case "nodes", _:
            raise fault(call.place, "`nodes` takes the name of a path, such as `e` in `-[e:pays*1..5]->`.")
    if function in calls.FOLDS:
        return _folded(call, function, arguments[0], scope)
    values = tuple(value(argument, scope) for argument in arguments)
    if FUNCTIONS[function].takes == ("time", "text") and len(values) == 2:
        calls.check_zone(values[1])
    return syntax.Call(function, values, place=call.place)


def _folded(call: written.Call, function: str, form: Form, scope: Scope) -> Expression:
    scope.refuse_per_edge("a function of a path", call.place)
    kinds: dict[str, Kind] = {var: "edge" if kind == "path" else kind for var, kind in scope.kinds.items()}
    term = value(form, Scope(scope.statement, kinds, scope.depth, per_edge=f"The term of `{function}`"))
    read = list(traversal.operands(term))
    path = next((one.var for one in read if scope.kinds[one.var] == "path"), None)
    if path is None:
        reason = f"`{function}` takes a value of each edge of a path, as in `{function}(e.amount)`"
        raise fault(call.place, f"{reason} for `-[e:pays*1..5]->`.")
    if other := next((one for one in read if one.var != path), None):
        raise fault(other.place, f"`{function}` reads only `{path}` and constants. Use `{other.var}` outside it.")
    return syntax.Folded(cast(Any, function), path, term, place=call.place)


def _aggregate(call: written.Call, function: syntax.Aggregator, scope: Scope) -> Expression:
    if call.pattern:
        inner, inside = _subpattern(call.pattern, scope)
        own: Iterable[str] = [*(node.var for node in inner.nodes), *(edge.var for edge in inner.edges)]
    elif scope.combines:
        inner, inside, own = None, scope._replace(combines=False, columns={}), scope.kinds
    else:
        reason = f"`{function}` needs a subpattern here, as in `{function}(...) {{ (x)-[e]->() }}`. With no braces, it"
        raise fault(call.place, f"{reason} is the whole value in a DEDUCE head, or stands in a query's RETURN.")
    term = None
    if call.arguments is not None:
        (form,) = calls.arguments_of(call, function)
        if function == "COUNT" and isinstance(form, Variable) and inside.kinds.get(form.var) != "value":
            _check_own(form.var, own, call.place, function)
        term = value_or_variable(form, inside) if function == "COUNT" else value(form, inside)
    elif function != "COUNT":
        raise fault(call.place, f"Only COUNT takes `*`. Give `{function}` a value, as in `{function}(e.amount)`.")
    distinct = call.distinct or isinstance(term, Variable)
    if distinct and call.per:
        raise fault(call.per[0].place, "This takes each distinct value once already. Remove `PER`.")
    for one in call.per:
        _check_own(one.var, (var for var in own if inside.kinds[var] != "value"), one.place, function)
    per = tuple(one.var for one in call.per)
    if inner is None:
        return syntax.Combined(function, term, distinct, per, place=call.place)
    return syntax.Aggregate(function, term, inner, distinct, per, place=call.place)


def _check_own(var: str, own: Iterable[str], place: syntax.Place, function: str) -> None:
    if var not in (named := list(filter(is_named, own))):
        hint = did_you_mean(var, named) or " Use a node or an edge named there."
        raise fault(place, f"`{var}` is not in the paths of this {function}.{hint}")
