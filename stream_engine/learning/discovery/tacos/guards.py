"""The conditions that may sharpen a rule: node labels, attributes, counts and models."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from stream_engine.arrays import TIMELESS, Bools, Ints
from stream_engine.core.store.graph import NONE
from stream_engine.language.syntax import (
    Attribute,
    Compare,
    Constant,
    Count,
    Edge,
    ModelCall,
    Node,
    Pattern,
    Window,
)
from stream_engine.learning.discovery.tacos.counting import BodyMatches
from stream_engine.learning.discovery.tacos.patterns import Guard
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.questions.projections import is_incoming

MOST_VALUES = 8
REPEATS = (2, 4, 8)
_RESERVED = ("id", "t")

_Codes = Callable[[BodyMatches], Ints]


class _Values:
    """What the codes of values stand for, and each as a number, or NaN."""

    def __init__(self, known: list[Any]) -> None:
        self.known = known
        self.numbers = np.array([value if type(value) in (int, float) else np.nan for value in known], np.float64)
        self.is_array = np.array([isinstance(value, list) for value in known], np.bool_)
        """No constant of a rule can be one."""


def guards_on_data(task: Task) -> list[Guard]:
    """Conditions on the labels and attributes of the ends, and on the attributes of the trigger."""
    history, graph = task.history, task.history.graph
    events = np.flatnonzero(history.t_ms != TIMELESS).astype(np.int32)
    everything = BodyMatches(events, events, history.node[events], history.other[events])
    guards = [guard for end in "xy" for guard in _on_labels(task, end, everything)]

    for name in graph.attribute_names():
        codes = graph.given_values(name)
        values = _Values(graph.decode(np.arange(codes.max() + 1)))
        x, y = (partial(_node_values, codes, end) for end in "xy")
        guards += [*_on_values(task, Attribute("x", name), values, x, everything)]
        guards += [*_on_values(task, Attribute("y", name), values, y, everything)]
        guards.append(Guard(Compare("=", Attribute("x", name), Attribute("y", name)), name, partial(_agree, x, y)))

    for name, (codes, known) in sorted(graph.edge_values(history.references).items()):
        if name not in _RESERVED:
            of_trigger = partial(_trigger_values, codes, history.edge)
            guards += _on_values(task, Attribute("e", name), _Values(known), of_trigger, everything)
    return guards


def guards_on_repeats(task: Task, role: int) -> list[Guard]:
    """That the trigger's own link occurred several times within the window before it, for a one-edge body."""
    history, window = task.history, Window(-task.window_ms, 0)
    earlier = Pattern((Node("x"), Node("y")), (Edge("r", "x", "y", (history.label_of(role),), window=window),))

    def repeated(least: int, matches: BodyMatches) -> Bools:
        at_ms = history.t_ms[matches.trigger]
        return history.by_link.span(history.link[matches.trigger], at_ms - task.window_ms, at_ms)[1] >= least

    return [Guard(Count("r", earlier, ">=", least), "count", partial(repeated, least)) for least in REPEATS]


def guards_on_models(task: Task, heads: list[int]) -> list[Guard]:
    """That a model holds for the link which the rule predicts."""

    def holds(name: str, head: int, matches: BodyMatches) -> Bools:
        model, label = task.models[name], task.history.label_of(head)
        src, dst = (matches.y, matches.x) if is_incoming(head) else (matches.x, matches.y)
        scores = model.score(task.history.graph, src, dst, label, task.history.t_ms[matches.trigger])
        return scores >= model.threshold(label)

    def call(name: str, head: int) -> ModelCall:
        src, dst = ("y", "x") if is_incoming(head) else ("x", "y")
        return ModelCall(name, src, dst, task.history.label_of(head))

    pairs = product(task.models, heads)
    return [Guard(call(name, head), f"{name}()", partial(holds, name, head), head) for name, head in pairs]


def _on_labels(task: Task, end: str, everything: BodyMatches) -> Iterator[Guard]:
    graph = task.history.graph

    def labels(matches: BodyMatches) -> Ints:
        return graph.node_label(matches.x if end == "x" else matches.y)

    for code in _common(task, labels(everything)):
        yield Guard(Node(end, graph.node_labels.names[code]), f"{end}:", partial(_is, labels, code))


def _on_values(
    task: Task, attribute: Attribute, values: _Values, codes_of: _Codes, everything: BodyMatches
) -> Iterator[Guard]:
    """Common values of text and booleans, and both sides of the quartiles of numbers."""
    about = f"{attribute.var}.{attribute.name}"
    codes = codes_of(everything)
    numbers = values.numbers[codes]
    is_number = ~np.isnan(numbers)
    for code in _common(task, codes[~is_number & ~values.is_array[codes]]):
        yield Guard(Compare("=", attribute, Constant(values.known[code])), about, partial(_is, codes_of, code))

    def compared(op: np.ufunc, bound: float, matches: BodyMatches) -> Bools:
        found: Bools = op(values.numbers[codes_of(matches)], bound)
        return found

    ordered = np.sort(numbers[is_number])
    above_least = ordered[ordered > ordered[:1]]
    if len(above_least):
        quartiles = np.quantile(ordered, (0.1, 0.25, 0.5, 0.75, 0.9), method="higher")
        for cut in np.unique(np.maximum(quartiles, above_least[0])).tolist():
            constant = Constant(int(cut) if cut.is_integer() and abs(cut) < 2**53 else cut)
            yield Guard(Compare(">=", attribute, constant), about, partial(compared, np.greater_equal, cut))
            yield Guard(Compare("<", attribute, constant), about, partial(compared, np.less, cut))


def _common(task: Task, codes: Ints) -> list[int]:
    counts = np.bincount(codes[codes > NONE])
    commonest = np.argsort(-counts, kind="stable")[:MOST_VALUES]
    return [code for code in commonest.tolist() if counts[code] >= task.requirement.min_support]


def _node_values(codes: Ints, end: str, matches: BodyMatches) -> Ints:
    return codes[matches.x if end == "x" else matches.y]


def _trigger_values(codes: Ints, edge_of: Ints, matches: BodyMatches) -> Ints:
    return codes[edge_of[matches.trigger]]


def _is(codes_of: _Codes, code: int, matches: BodyMatches) -> Bools:
    found: Bools = codes_of(matches) == code
    return found


def _agree(left_of: _Codes, right_of: _Codes, matches: BodyMatches) -> Bools:
    left = left_of(matches)
    found: Bools = (left == right_of(matches)) & (left != NONE)
    return found
