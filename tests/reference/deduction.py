"""The least fixpoint of the DEDUCE rules, stratum by stratum, from nothing."""

from collections import Counter
from math import inf

from stream_engine.language import syntax, traversal
from tests.reference.combining import Groups, attribute_sets, fact_of
from tests.reference.graph import Computed
from tests.reference.matcher import Matcher, shown
from tests.reference.reading import SAME_AS, combined_in
from tests.reference.strata import strata
from tests.reference.values import is_endless, is_number, stored

# A value in a cycle is taken to improve for ever once it has done so this often, or has grown this large. In the small
# graphs of the tests, one that comes to an end does so far sooner, though `least` or `greatest` may take a while.
IMPROVEMENTS, CLAMPED_IMPROVEMENTS, LARGEST = 16, 80, 1e15


def deduce(rules, world):
    """Add all that follows to a world in which nothing is deduced yet."""
    for stratum in strata(rules):
        _complete(stratum, world)
        if any(isinstance(head, syntax.Merge) for _, head in stratum.parts):
            for member, name in world.merged.items():
                if member != name:
                    world.add_link((member, SAME_AS, name))
                    world.derivations["link", member, SAME_AS, name] = world.derivations["merged", member]
    return world


def _complete(stratum, world):
    combined, improvements = {}, Counter()
    while True:
        before, groups = _extent(world), _round(stratum, world)
        latest = groups.values()
        for group, values in latest.items() if stratum.cyclic else ():
            improvements[group] += values != combined.get(group)
            latest[group] = {name: _judged(value, improvements[group], stratum) for name, value in values.items()}
        if (_extent(world), latest) == (before, combined):
            break
        _replace(combined, latest, world)
        combined = latest
    finite = {
        group: values for group, values in combined.items() if not any(is_endless(v.value) for v in values.values())
    }
    _replace(combined, finite, world)
    world.divergences |= groups.divergences
    for group, values in finite.items():
        world.derivations[fact_of(group, values)] = groups.derivations[group]


def _judged(value, improvements, stratum):
    """A value of a cycle, or an infinity if it would improve for ever."""
    if improvements <= IMPROVEMENTS and not (is_number(value.value) and abs(value.value) > LARGEST):
        return value
    is_clamped = any(
        call.function in ("least", "greatest") for call in traversal.find(tuple(stratum.parts), syntax.Call)
    )
    if is_clamped and improvements <= CLAMPED_IMPROVEMENTS and abs(value.value) <= LARGEST:
        return value
    [direction] = {one.function for _, head in stratum.parts for one in combined_in(head).values()}
    return stored(-inf if direction == "MIN" else inf)


def _round(stratum, world):
    """Fire every rule of a stratum once. Plain facts are added, and the matches of combining heads returned."""
    matcher, groups, effects = Matcher(world, cyclic=stratum.cyclic), Groups(), []
    for number, (rule, head) in enumerate(stratum.parts):
        combines = bool(combined_in(head))
        for binding in matcher.matches(rule.pattern, {}):
            if combines:
                groups.add(number, rule, head, binding, matcher)
            else:
                effects += [(effect, (rule.name, shown(binding))) for effect in effects_of(head, binding, matcher)]
    for effect, derivation in effects:
        _add(effect, world)
        for fact in [("merged", node) for node in effect[1:]] if effect[0] == "merge" else [effect]:
            world.derivations[fact].add(derivation)
    return groups


def _add(effect, world):
    match effect:
        case "link", *link:
            world.add_link(tuple(link))
        case "edge", *edge:
            world.add_computed(Computed(*edge))
        case "merge", left, right:
            world.merge(left, right)
        case "attr", node, attr, value:
            world.asserted.setdefault((node, attr), set()).update([] if value is None else [value])


def _replace(old, new, world):
    """Put one set of combined values in the place of another."""
    for group, values in old.items():
        if group[0] == "attr":
            del world.asserted[group[1:]]
        else:
            world.remove_computed(Computed(*fact_of(group, values)[1:]))
    for group, values in new.items():
        _add(fact_of(group, values), world)


def _extent(world):
    values = sum(1 + len(values) for values in world.asserted.values())
    return len(world.links), len(world.computed), values, dict(world.merged)


def effects_of(head, binding, matcher):
    """What a head with no aggregate asserts.

    That is `("link", src, label, dst)`, `("edge", src, label, dst, attrs)`, `("merge", node, node)`, or
    `("attr", node, attr, value)` with `None` for "exists".
    """
    match head:
        case syntax.Link(src, label, dst, attrs):
            link = binding[src], label, binding[dst]
            for chosen in attribute_sets(attrs, binding, matcher):
                yield ("edge", *link, chosen) if chosen else ("link", *link)
        case syntax.Merge(left, right) if binding[left] != binding[right]:
            yield "merge", binding[left], binding[right]
        case syntax.Require(target):
            yield "attr", binding[target.var], target.name, None
        case syntax.Assign(target, source, one_way):
            directions = [(target, source)]
            is_of_node = isinstance(source, syntax.Attribute) and isinstance(binding[source.var], str)
            if is_of_node and source.name != "id" and not one_way:
                directions.append((source, target))
                yield from (("attr", binding[side.var], side.name, None) for side in (target, source))
            for to, origin in directions:
                for value in matcher.values(origin, binding):
                    yield "attr", binding[to.var], to.name, stored(value)
