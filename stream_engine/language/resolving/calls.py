"""What can be told of a call or a constant by itself: that its function exists, and that its arguments will do."""

import math
from collections.abc import Sequence
from typing import get_args

from stream_engine.errors import RuleError, did_you_mean
from stream_engine.language import written
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.hints import NOT_OUR_FUNCTIONS
from stream_engine.language.resolving.scopes import Scope
from stream_engine.language.syntax import Aggregator, Constant, Expression, ModelCall, Place, Variable
from stream_engine.language.tokens import fault

AGGREGATORS: tuple[str, ...] = get_args(Aggregator)
FOLDS = ("path_sum", "path_product", "path_min", "path_max", "path_first", "path_last")
_SPELLINGS = {name.lower(): name for name in (*FUNCTIONS, *AGGREGATORS, *FOLDS, "nodes", "same", "exists")}
_CYPHER = {"tolower": "lower", "toupper": "upper", "length": "size"}
"""Cypher's spellings, which work too."""
_ELSEWHERE = {
    "len": "size",
    "char_length": "size",
    "log": "ln",
    "split": "split_part",
    "substr": "substring",
    "ceiling": "ceil",
    "ifnull": "coalesce",
    "mean": "AVG",
    "levenshtein": "edit_distance",
    "date": "time",
    "datetime": "time",
    "timestamp": "now",
    "toint": "toInteger",
}
"""What other languages call our functions."""


def function_of(call: written.Call, scope: Scope) -> str | None:
    """The function's own spelling, or `None` for a model."""
    models, name = scope.statement.models, call.name
    if call.pattern is None and name in models:
        function = None
    elif (function := _SPELLINGS.get(name.lower()) or _CYPHER.get(name.lower())) is None:
        raise _unknown(call, scope)
    elif call.pattern is None and (model := next((one for one in models if one.lower() == name.lower()), None)):
        raise fault(call.place, f"The model `{model}` hides the function `{function}`. Rename the model.")
    if function not in AGGREGATORS and (call.arguments is None or call.distinct or call.per or call.pattern):
        reason = f"`{name}` is not an aggregate, so it takes no `*`, `DISTINCT`, `PER` or braces."
        raise fault(call.place, f"{reason} The aggregates are SUM, MIN, MAX, AVG and COUNT.")
    return function


def _unknown(call: written.Call, scope: Scope) -> RuleError:
    name, models, arguments = call.name, scope.statement.models, call.arguments or ()
    if name.lower() in NOT_OUR_FUNCTIONS:
        return fault(call.place, f"There is no function `{name}`. {NOT_OUR_FUNCTIONS[name.lower()]}")
    nearest = _ELSEWHERE.get(name.lower(), name)
    pair = [one for one in arguments[:2] if isinstance(one, Variable) and scope.kinds.get(one.var) == "node"]
    if len(pair) == 2:
        hint = did_you_mean(name, models) or did_you_mean(name, ["same"]) + " Declare it with `MODEL` in the rule file."
        return fault(call.place, f"There is no model `{name}`, and no such function.{hint}")
    hint = did_you_mean(nearest, [*_SPELLINGS.values(), *models]) or f" There are: {', '.join(_SPELLINGS.values())}."
    return fault(call.place, f"There is no function `{name}`.{hint}")


def arguments_of(call: written.Call, function: str) -> Sequence[written.Form]:
    """They are as many as the function takes."""
    arguments = call.arguments or ()
    arities = FUNCTIONS[function].arities if function in FUNCTIONS else [2] if function == "same" else [1]
    if len(arguments) not in arities:
        least, most = arities[0], arities[-1]
        takes = f"{least} {'or' if most == least + 1 else 'to'} {most}" if least < most else str(least or "no")
        hint = {"MIN": " Did you mean `least`?", "MAX": " Did you mean `greatest`?"}.get(function, "")
        reason = f"`{function}` takes {takes} argument{'s' * (most != 1)}, and here it has {len(arguments) or 'none'}."
        raise fault(call.place, reason + hint * (len(arguments) > 1))
    return arguments


def nodes_of(call: written.Call, arguments: Sequence[written.Form], scope: Scope, why: str) -> list[str]:
    """The arguments of something that takes only nodes."""
    scope.refuse_per_edge(f"`{call.name}`", call.place)
    nodes = []
    for argument in arguments:
        if not isinstance(argument, Variable | written.Truth):
            raise fault(argument.place, f"{why}. Write a node's variable here, with no attribute.")
        nodes.append(argument.var if isinstance(argument, Variable) else argument.word)
        scope.require_node(nodes[-1], call.place, why)
    return nodes


def model_call(call: written.Call, scope: Scope) -> ModelCall:
    match call.arguments:
        case [_, _] as pair:
            label = None
        case [*pair, Constant(str(label))] if len(pair) == 2:
            pass
        case _:
            raise fault(call.place, f"`{call.name}` is a model. It takes two nodes, and perhaps a label in quotes.")
    check_model(call.name, call.place, scope)
    if scope.statement.models[call.name].kind == "pathsim" and label is not None:
        raise fault(call.place, f"`{call.name}` compares two nodes and takes no label. Remove the label.")
    left, right = nodes_of(call, pair, scope, "A model scores two nodes")
    return ModelCall(call.name, left, right, label, place=call.place)


def check_model(name: str, place: Place, scope: Scope) -> None:
    models = scope.statement.models
    if name not in models:
        hint = did_you_mean(name, models) or " Declare it with `MODEL` in the rule file."
        raise fault(place, f"There is no model `{name}`.{hint}")
    if models[name].kind == "rules" and not scope.statement.has_trigger:
        raise fault(place, f"`{name}` scores a link at a moment. Call it in a PREDICT rule.")


def check_zone(zone: Expression) -> None:
    if not isinstance(zone, Constant):
        return
    import zoneinfo

    try:
        zoneinfo.ZoneInfo(str(zone.value))
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(str(zone.value), zoneinfo.available_timezones()) or " Name one such as 'Europe/Paris'."
        raise fault(zone.place, f"There is no such time zone.{hint}") from None


def check_regular_expression(pattern: Expression) -> None:
    if not (isinstance(pattern, Constant) and isinstance(pattern.value, str)):
        return
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        re2.compile(pattern.value, options)
    except re2.error as error:
        said = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
        reason = f"This is not a regular expression: {' '.join(said.split())[:100]}."
        raise fault(pattern.place, f"{reason} The syntax is RE2's, with no look-around or back-references.") from None


def given_value(parameter: written.Parameter, scope: Scope) -> object:
    name, parameters = parameter.name, scope.statement.parameters
    if parameters is None:
        raise fault(parameter.place, f"`${name}` is a parameter, which only a query takes. Write the value itself.")
    if name not in parameters:
        hint = did_you_mean(name, map(str, parameters)) or " Give it with the query."
        raise fault(parameter.place, f"The parameter `${name}` has no value.{hint}")
    return parameters[name]


def constant_of(value: object, parameter: written.Parameter) -> Constant:
    """The value of a parameter, or an element of it."""
    match value:
        case str() if not any("\ud800" <= character <= "\udfff" for character in value):
            return Constant(str(value), place=parameter.place)
        case int() if -(2**63) <= value < 2**63:
            return Constant(value, place=parameter.place)
        case float() if math.isfinite(value):
            return Constant(float(value), place=parameter.place)
    reason = f"`${parameter.name}` must be a text, a finite number of 64 bits or a boolean."
    raise fault(parameter.place, f"{reason} After `IN`, it is a list of those.")
