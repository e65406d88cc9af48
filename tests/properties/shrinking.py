"""Makes a failing case as small as it can be while it fails in the same place."""

import re
import traceback
from dataclasses import fields, replace

from stream_engine.language import syntax, traversal
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule

EMPTY = {"where": None, "window": None, "lets": (), "per": (), "once_per": (), "simple": False, "in_order": False}
"""The fields of a syntax tree that can be left out."""


def failure(check, case):
    """What `check` raises on a case, or `None`."""
    try:
        check(case)
    except Exception as error:
        return error
    return None


def shrink(check, case):
    wanted = _place(failure(check, case))

    def still_fails(smaller):
        return not failure(lambda one: one.rules, smaller) and _place(failure(check, smaller)) == wanted

    while True:
        before = case
        for simplify in (_fewer_batches, _fewer_statements, _fewer_updates, _merged_batches, _plainer, _simpler_rules):
            case = _greedily(simplify, case, still_fails)
        if case is before:
            return case


def report(check, case):
    """A small case that fails as this one does, with its error."""
    case = shrink(check, case)
    error = failure(check, case)
    lines = (
        [str(error)]
        if isinstance(error, AssertionError) and error.args
        else traceback.format_exception(error, limit=-4)
    )
    return f"{check.__name__} fails on {case}\n{''.join(lines)}"


def _place(error):
    if error is None:
        return None
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return type(error), frame.filename, frame.lineno


def _greedily(simplify, case, still_fails):
    """Try each simplification once, and keep those that still fail."""
    position = 0
    while position < len(options := list(simplify(case))):
        if still_fails(options[position]):
            case = options[position]
        else:
            position += 1
    return case


def _without_each(items):
    return (items[:index] + items[index + 1 :] for index in reversed(range(len(items))))


def _with_batch(case, index, **changes):
    batches = [*case.batches]
    batches[index] = replace(batches[index], **changes)
    return replace(case, batches=batches)


def _fewer_statements(case):
    return (replace(case, statements=statements) for statements in _without_each(case.statements))


def _simpler_rules(case):
    for index, statement in enumerate(case.statements):
        for rule in parse_rules(f"{case.models.text} {statement}").rules if statement.startswith("RULE") else ():
            for simpler in _simpler(rule):
                if len(text := re.sub(r"\n *", " ", format_rule(simpler)).strip()) < len(statement):
                    yield replace(case, statements=[*case.statements[:index], text, *case.statements[index + 1 :]])


def _simpler(tree):
    """The tree with one part left out, or with a part of a part in its place. Not all of these are valid."""
    if isinstance(tree, tuple):
        if len(tree) > 1 and all(isinstance(part, tuple | syntax.Head | syntax.Condition) for part in tree):
            yield from _without_each(tree)
        for index, part in enumerate(tree):
            yield from ((*tree[:index], simpler, *tree[index + 1 :]) for simpler in _simpler(part))
    elif isinstance(tree, syntax.Syntax):
        if isinstance(tree, syntax.Expression):
            yield from (part for part in traversal.children(tree) if isinstance(part, syntax.Expression))
            yield syntax.Constant(1)
        for name in (one.name for one in fields(tree) if one.compare):
            part = getattr(tree, name)
            if part and name in EMPTY:
                yield replace(tree, **{name: EMPTY[name]})
            yield from (replace(tree, **{name: simpler}) for simpler in _simpler(part))


def _fewer_batches(case):
    return (replace(case, batches=batches) for batches in _without_each(case.batches))


def _fewer_updates(case):
    for index, batch in enumerate(case.batches):
        yield from (_with_batch(case, index, updates=updates) for updates in _without_each(batch.updates) if updates)


def _merged_batches(case):
    for index, (first, second) in enumerate(zip(case.batches, case.batches[1:], strict=False)):
        merged = replace(second, updates=first.updates + second.updates)
        yield replace(case, batches=[*case.batches[:index], merged, *case.batches[index + 2 :]])


def _plainer(case):
    """Drop a setting, or a field or an attribute of an update. Main labels stay, since some checks need them steady."""
    if case.lateness_ms:
        yield replace(case, lateness_ms=0)
    for index, batch in enumerate(case.batches):
        if batch.hold_ms is not None:
            yield _with_batch(case, index, hold_ms=None)
        for row, update in enumerate(batch.updates):
            for plainer in _plainer_updates(update):
                yield _with_batch(case, index, updates=[*batch.updates[:row], plainer, *batch.updates[row + 1 :]])


def _plainer_updates(update):
    for field in sorted(update.keys() & {"attrs", "id", "labels"}):
        yield {name: value for name, value in update.items() if name != field}
    for attrs in _without_each(list(update.get("attrs", {}).items())):
        yield update | {"attrs": dict(attrs)}
