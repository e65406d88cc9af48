"""The values that heads with an aggregate give. A group is `("attr", node, attr)` or `("edge", *link, keys)`."""

from collections import defaultdict
from itertools import product

from stream_engine.language import syntax
from tests.reference.matcher import shown
from tests.reference.reading import combined_in
from tests.reference.values import aggregate, is_endless, stored


def attribute_sets(attrs, binding, matcher):
    """Each choice of values for the attributes of a deduced edge, without those that are missing."""
    for chosen in product(*([(name, stored(one)) for one in matcher.choices(of, binding)] for name, of in attrs)):
        yield tuple(pair for pair in chosen if pair[1] is not None)


class Groups:
    """The matches of one round, by the group that each belongs to."""

    def __init__(self):
        self.derivations = defaultdict(set)
        self.divergences = set()
        self._forms = {}
        self._terms = defaultdict(set)

    def add(self, number, rule, head, binding, matcher):
        """`number` tells one head of one rule from all others."""
        form = combined_in(head)
        if isinstance(head, syntax.Link):
            ends, keys = (head.src, head.dst), [pair for pair in head.attrs if pair[0] not in form]
            link = binding[head.src], head.label, binding[head.dst]
            groups = [("edge", *link, chosen) for chosen in attribute_sets(keys, binding, matcher)]
        else:
            ends, slot = (head.target.var,), (binding[head.target.var], head.target.name)
            groups = [] if slot in matcher.world.given.values else [("attr", *slot)]
        for group, (name, combined) in product(groups, form.items()):
            terms = matcher.terms(combined, binding)
            self._forms[group] = form
            self._terms[group, name].update((number, *term) for term in terms)
            is_total = [one.function for one in form.values()] not in (["MIN"], ["MAX"])
            self.derivations[group].add(
                (rule.name, shown({var: binding[var] for var in ends} if is_total else binding))
            )
            if any(is_endless(value.value) for _, value in terms):
                self.divergences.add((rule.name, frozenset((var, binding[var]) for var in ends)))

    def values(self):
        """For each group that has any, its values by name."""
        found = defaultdict(dict)
        for (group, name), terms in self._terms.items():
            combined = self._forms[group][name]
            value = aggregate(combined.function, [term[-1].value for term in terms], combined.distinct)
            if value is not None:
                found[group][name] = stored(value)
        return dict(found)


def fact_of(group, values):
    if group[0] == "attr":
        return (*group, values[group[2]])
    return (*group[:4], tuple(sorted({**dict(group[4]), **values}.items())))
