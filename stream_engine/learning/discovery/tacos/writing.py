"""Found rules as syntax trees, and as the text of a rule file."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from stream_engine.language.printer import format_rule
from stream_engine.language.reasoning.implication import cover
from stream_engine.language.syntax import (
    ANONYMOUS,
    And,
    Attribute,
    Compare,
    Condition,
    Constant,
    Edge,
    Link,
    Node,
    Pattern,
    PredictRule,
    Variable,
    Window,
)
from stream_engine.language.traversal import operands
from stream_engine.learning.discovery.tacos.counting import Measures
from stream_engine.learning.discovery.tacos.patterns import MinedTaco
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.questions.projections import is_incoming


def write_tacos(task: Task, tacos: Sequence[MinedTaco]) -> list[str]:
    """The text of each rule, under a comment with its counts. Rules that others imply are left out."""
    task.history.drop_indexes()  # The reasoner needs the room.
    rules = as_rules(task, tacos)
    needed = {rule.name for rule in cover(rules, task.out_of_time)}
    return [_as_text(rule, taco.measures) for rule, taco in zip(rules, tacos, strict=True) if rule.name in needed]


def as_rules(task: Task, tacos: Sequence[MinedTaco]) -> list[PredictRule]:
    """Each is named after what it predicts, and numbered."""
    numbers: Counter[str] = Counter()
    rules = []
    for taco in tacos:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", task.history.label_of(taco.head)).strip("_")[:40]
        stem = stem if stem[:1].isalpha() else f"predict_{stem}".rstrip("_")
        numbers[stem] += 1
        rules.append(_as_rule(task, taco, f"{stem}_{numbers[stem]}"))
    return rules


def _as_text(rule: PredictRule, measures: Measures) -> str:
    return (
        f"// Support {measures.support} of {measures.triggers} triggers (confidence {measures.confidence:.3g}). "
        f"{measures.fulfilled} of {measures.predictions} predictions came true.\n{format_rule(rule)}\n"
    )


def _as_rule(task: Task, taco: MinedTaco, name: str) -> PredictRule:
    history, path = task.history, taco.path
    variables = ["x", *(f"n{place}" for place in range(1, len(path.roles))), "y"]
    labels = {guard.syntax.var: guard.syntax.label for guard in taco.guards if isinstance(guard.syntax, Node)}
    conditions = [*_apart(variables), *(guard.syntax for guard in taco.guards if not isinstance(guard.syntax, Node))]
    reads_trigger = any(part.var == "e" for term in conditions if isinstance(term, Compare) for part in operands(term))

    edges = []
    for place, (role, ends) in enumerate(zip(path.roles, pairwise(variables), strict=True)):
        is_trigger = place == path.trigger
        window = None if is_trigger or task.is_lasting[role] else Window(-task.lookback_ms, 0)
        var = "e" if is_trigger and reads_trigger else f"{ANONYMOUS}e{place}"
        edges.append(Edge(var, *_oriented(role, *ends), (history.label_of(role),), window=window))
    edges.insert(0, edges.pop(path.trigger))

    if taco.constants:
        variables.append("z")
        ids = (Constant(history.graph.names.names[code]) for code in taco.constants)
        conditions += [Compare("=", Attribute(var, "id"), constant) for var, constant in zip("yz", ids, strict=True)]

    mentioned = dict.fromkeys([*(var for edge in edges for var in (edge.src, edge.dst)), *variables])
    nodes = tuple(Node(var, labels.get(var)) for var in mentioned)
    where = And(tuple(conditions)) if len(conditions) > 1 else next(iter(conditions), None)
    src, dst = _oriented(taco.head, "x", variables[-1])
    profile = tuple(zip(task.offsets_ms, (float(f"{value:.3g}") for value in taco.measures.profile), strict=True))
    return PredictRule(
        name,
        Pattern(nodes, tuple(edges), where),
        Link(src, history.label_of(taco.head), dst),
        low_ms=1,
        high_ms=task.window_ms,
        confidence=profile[-1][1],
        profile=profile,
        trials=min(taco.measures.triggers, taco.measures.predictions),
    )


def _apart(variables: list[str]) -> list[Condition]:
    pairs = [*zip(variables, variables[2:], strict=False), *([("x", "y")] if len(variables) > 3 else [])]
    return [Compare("<>", Variable(left), Variable(right)) for left, right in pairs]


def _oriented(role: int, node: str, other: str) -> tuple[str, str]:
    return (other, node) if is_incoming(role) else (node, other)
