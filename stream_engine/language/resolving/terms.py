"""The leaves of conditions and values, and the terms that are made of values already resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from stream_engine.errors import RuleError
from stream_engine.language import syntax, traversal, written
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.resolving import calls
from stream_engine.language.resolving.scopes import Scope
from stream_engine.language.syntax import Attribute, Comparison, Condition, Constant, Expression, Place, Variable
from stream_engine.language.tokens import fault
from stream_engine.language.written import Form, Parameter

OPPOSITE: Mapping[str, Comparison] = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
MIRRORED: Mapping[str, Comparison] = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def variable(name: Variable, scope: Scope) -> Expression:
    if name.var in scope.columns:
        scope.statement.spend(name.place, sum(1 for _ in traversal.find(scope.columns[name.var], syntax.Syntax)))
        return scope.columns[name.var]
    kind = scope.kind(name.var, name.place)
    if kind == "path":
        reason = f"`{name.var}` is a path, which is no value and cannot be compared."
        raise fault(name.place, f"{reason} Use `size({name.var})`, `nodes({name.var})` or `path_sum({name.var}.a)`.")
    if kind == "value":
        scope.refuse_per_edge(f"the LET `{name.var}`", name.place)
        scope.statement.spend(name.place, scope.statement.lets[name.var])
        return syntax.Named(name.var, place=name.place)
    return name


def attribute(read: Attribute, scope: Scope) -> Attribute:
    if isinstance(column := scope.columns.get(read.var), Variable):
        return replace(read, var=column.var)
    kind, var = scope.kind(read.var, read.place), read.var
    if kind == "path":
        remedy = f"Test it in a WHERE inside the brackets, or use the likes of `path_sum({var}.{read.name})`."
        raise fault(read.place, f"`{var}` is a path, so here it is a list of edges. {remedy}")
    if kind == "value":
        raise fault(read.place, f"`{var}` is the value of a LET, and has no attributes. Write `{var}` alone.")
    return read


def check_alone(found: Expression, scope: Scope) -> None:
    """Refuse a node or an edge where a value is needed."""
    if isinstance(found, Variable):
        kind = scope.kinds[found.var]
        reason = f"The {kind} `{found.var}` is not a value, and compares only with another {kind}, by `=` or `<>`."
        raise fault(found.place, f"{reason} Did you mean `{found.var}.{'id' if kind == 'node' else 't'}`?")


def is_condition(call: written.Call, scope: Scope) -> bool:
    return calls.function_of(call, scope) in ("same", "exists")


def joined(conditions: Sequence[Condition], either: bool) -> Condition:
    if len(conditions) == 1:
        return conditions[0]
    kind = syntax.Or if either else syntax.And
    flat = (part for one in conditions for part in (one.terms if isinstance(one, kind) else (one,)))
    return kind(tuple(flat), place=conditions[0].place)


def compared(op: Comparison, left: Expression, right: Expression, scope: Scope) -> Condition:
    if op in ("=", "<>") and isinstance(left, Variable) and isinstance(right, Variable):
        if scope.kinds[left.var] != scope.kinds[right.var]:
            raise fault(left.place, f"`{left.var}` and `{right.var}` are a node and an edge. Compare their attributes.")
    else:
        check_alone(left, scope)
        check_alone(right, scope)
    for count, turned, bound in ((left, op, right), (right, MIRRORED[op], left)):
        match count, bound:
            case syntax.Aggregate(term=Variable(var), pattern=inner), Constant(whole) if type(whole) is int:
                return syntax.Count(var, inner, turned, whole, place=count.place)
    return syntax.Compare(op, left, right, place=left.place)


def score_test(op: Comparison, left: Form, right: Form, scope: Scope) -> Condition | None:
    """The comparison, if it is of a model's score and a number."""
    for call, turned, bound in ((left, op, right), (right, MIRRORED[op], left)):
        if isinstance(call, written.Call) and isinstance(bound, Constant) and calls.function_of(call, scope) is None:
            if isinstance(bound.value, str | bool):
                return None
            return replace(calls.model_call(call, scope), op=turned, bound=float(bound.value))
    return None


def membership(
    item: Expression, options: Sequence[Constant | Parameter] | Parameter, scope: Scope, negated: bool
) -> Condition:
    if isinstance(options, Parameter):
        given = calls.given_value(options, scope)
        if not isinstance(given, list | tuple):
            raise fault(options.place, f"`${options.name}` follows `IN`, so it must be a list.")
        scope.statement.spend(options.place, len(given))
        constants = tuple(calls.constant_of(one, options) for one in given)
    else:
        scope.statement.spend(item.place, len(options))
        constants = tuple(
            calls.constant_of(calls.given_value(one, scope), one) if isinstance(one, Parameter) else one
            for one in options
        )
    return syntax.In(item, constants, negated, place=item.place)


def truth(found: Expression, negated: bool) -> Condition:
    """A value that stands alone as a condition."""
    match found:
        case Constant(bool()) | Attribute() | syntax.Named() | syntax.Case():
            pass
        case syntax.Folded("path_first" | "path_last"):
            pass
        case syntax.Call(function) if FUNCTIONS[function].gives in ("boolean", "any"):
            pass
        case _:
            raise fault(found.place, "This value is never true or false. Compare it with another.")
    return syntax.Compare("=", found, Constant(not negated, place=found.place), place=found.place)


def clock_error(place: Place, scope: Scope) -> RuleError:
    if scope.statement.has_trigger:
        return fault(place, "`now()` is for DEDUCE rules and queries. Here, name the trigger `e` and use `e.t`.")
    if scope.in_case or scope.per_edge:
        return fault(place, "`now()` cannot stand in a CASE, in a value or in a path. Test it in the WHERE itself.")
    reason = "`now()` stands alone on one side of `<`, `<=`, `>` or `>=`, in a WHERE."
    return fault(place, f"{reason} For `e.t > now() - 1d`, write `e.t + 1d > now()`.")
