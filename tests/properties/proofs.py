"""Verifies a proof step by step, with the reference's matcher and none of the code that wrote it."""

from collections import Counter
from graphlib import TopologicalSorter
from itertools import product

from stream_engine.language import syntax, traversal
from stream_engine.language.printer import format_expression
from tests.reference.combining import attribute_sets
from tests.reference.deduction import effects_of
from tests.reference.graph import Computed, Given, World, milliseconds, occurrence_of, typed
from tests.reference.matcher import Matcher, shown
from tests.reference.prediction import came_true, horizon_ms, is_of_attribute
from tests.reference.prediction import fact_of as predicted_fact
from tests.reference.reading import combined_in
from tests.reference.records import fact_of, is_true, match_of, pairs_of
from tests.reference.values import aggregate, stored

SUBJECTS = {
    "association": ["deduced"],
    "prediction": ["prediction"],
    "alert": ["alert"],
    "violation": ["denial", "conflict", "divergence"],
}


class PremiseMatcher(Matcher):
    """Matches on a step's premises alone. What no premise can show, such as an absence, it asks of the whole world."""

    def __init__(self, premises, whole):
        super().__init__(premises, whole.at_ms, whole.horizon_ms, whole.cyclic)
        self.whole = whole

    def holds(self, condition, binding):
        match condition:
            case syntax.Count(op=">" | ">="):
                return self.whole.holds(condition, binding) and super().holds(condition, binding)
            case syntax.Exists(negated=True) | syntax.IsNull(negated=False) | syntax.Count() | syntax.ModelCall():
                return self.whole.holds(condition, binding)
            case syntax.HasLabel(negated=True) | syntax.SameEntity(negated=True):
                return self.whole.holds(condition, binding)
        return super().holds(condition, binding)

    def choices(self, expression, binding):
        """Only those that the whole world has too. An aggregate must have all its terms."""
        if isinstance(expression, syntax.Case):
            taken = next((one for one in expression.branches if self.whole.holds(one[0], binding)), None)
            if taken and not self.holds(taken[0], binding):
                return []
            result = taken[1] if taken else expression.otherwise
            return self.choices(result, binding) if result else [None]
        if isinstance(expression, syntax.Aggregate) and _terms(self, expression, binding) != _terms(
            self.whole, expression, binding
        ):
            return []
        real = [*map(stored, self.whole.choices(expression, binding))]
        return [value for value in super().choices(expression, binding) if stored(value) in real]


def _terms(matcher, aggregated, binding):
    terms = {
        term for found in matcher.matches(aggregated.pattern, binding) for term in matcher.terms(aggregated, found)
    }
    return {value for _, value in terms} if aggregated.distinct else terms


def verify(proof, record, reference):
    steps = proof["steps"]
    assert not proof["truncated"] and "\\ud800" not in repr(proof), proof
    _verify_subject(steps[0], record)
    TopologicalSorter({number: step.get("premises", []) for number, step in enumerate(steps)}).prepare()
    for step in steps:
        premises = [steps[number] for number in step.get("premises", [])]
        assert _is_sound(step, premises, steps, reference), f"unsound step {step}\n  from {premises}\n  for {record}"


def _is_sound(step, premises, steps, reference):
    world, fact, checks = reference.world, step["fact"], {check["kind"] for check in step.get("checks", [])}
    match step["kind"]:
        case "given":
            return _is_given(fact, world.given)
        case "conflict":
            return _conflict_follows(fact, premises)
        case "circular":
            return _holds(fact, world)
        case "divergence":
            return (step["rule"], match_of(step)) in world.divergences and _improves(premises, steps, reference)
        case "term":
            return True  # It is judged with the step that has it.
    if "circular" in checks and not any(rule.cyclic for rule in reference.rules.deduce_rules):
        return False
    if "circular" in checks and not premises:
        return _holds(fact, world)
    if "aggregate" in checks:
        return _total_follows(step, premises, steps, reference)
    if fact and fact.get("label") == "same_as" and world.merged:
        is_least = _world_of(premises, world).entity(fact["src"]) == fact["dst"] == world.entity(fact["src"])
        return is_least and reference.derives(step["rule"], match_of(step), fact_of(fact))
    return _rule_fires(step, premises, reference)


def _verify_subject(step, record):
    assert step["kind"] in SUBJECTS[record["kind"]], (step, record)
    assert repr(step["fact"]) == repr(record.get("fact")) or fact_of(step["fact"]) == fact_of(record["fact"])
    assert step.get("at") == record.get("at"), (step, record)
    if record["kind"] != "association":
        assert step["rule"] == record.get("rule"), (step, record)
    if step["kind"] in ("denial", "divergence"):
        assert step["match"] == record["match"], (step, record)
    if step["kind"] == "alert":
        assert pairs_of(step["values"]) == pairs_of(record["values"]), (step, record)
        step["trigger"] = record["trigger"]


def _holds(fact, world):
    if "same" in fact:
        return world.entity(fact["node"]) == world.entity(fact["same"])
    return is_true(fact, world) or fact["value"] in [one.value for one in world.asserted[fact["node"], fact["attr"]]]


def _is_given(fact, given):
    if "src" in fact:
        attrs = given.edges.get(occurrence_of(fact))
        return attrs is not None and _typed(attrs) == _typed(fact.get("attrs", {}))
    if "attr" in fact:
        return given.values.get((fact["node"], fact["attr"])) == typed(fact["value"])
    return fact["node"] in given.labels and ("label" not in fact or given.has_label(fact["node"], fact["label"]))


def _typed(attrs):
    return {name: typed(value) for name, value in attrs.items()}


def _conflict_follows(fact, premises):
    facts = {fact_of(premise["fact"]) for premise in premises}
    return len(facts) > 1 and all(found[:3] == ("attr", fact["node"], fact["attr"]) and found[3] for found in facts)


def _fact(fact):
    return fact and (("merge", fact["node"], fact["same"]) if "same" in fact else fact_of(fact))


def _bindings(step, premises, reference):
    """The matches that the premises alone give the step's rule, under which its checks are right."""
    rule, world = reference.rule(step["rule"]), reference.world
    if any(premise["kind"] not in ("given", "deduced", "circular") for premise in premises):
        return  # A value that is asserted against a given one does not spread.
    start, whole = dict(step["match"]), Matcher(world, cyclic=getattr(rule, "cyclic", ()))
    if "at" in step:
        whole = Matcher(world, milliseconds(step["at"]), horizon_ms(rule))
    if "trigger" in step:
        start[rule.pattern.edges[0].var] = occurrence_of(step["trigger"])
    matcher = PremiseMatcher(_world_of(premises, world), whole)
    for binding in matcher.matches(rule.pattern, start):
        if shown(binding) == match_of(step) and _checks_are_right(step, rule, binding, whole):
            yield rule, binding, matcher


def _rule_fires(step, premises, reference):
    fact = _fact(step["fact"])
    if fact and fact[0] == "attr" and step["kind"] != "prediction":
        assert (step["kind"] == "asserted") == (fact[1:3] in reference.world.given.values), step
    if step["kind"] == "prediction" and not step["match"]:  # It came true, and stands for that reason alone.
        stands = ("prediction", step["rule"], fact, milliseconds(step["at"])) in reference.standing
        rule, given = reference.rule(step["rule"]), _world_of(premises, reference.world).given
        return stands and is_of_attribute(rule, fact) and came_true(rule, fact, milliseconds(step["at"]), given)
    return any(_yields(step, fact, *found) for found in _bindings(step, premises, reference))


def _yields(step, fact, rule, binding, matcher):
    if isinstance(rule, syntax.AlertRule):
        values = dict(pairs_of(step["values"]))
        return all(values[name] in map(stored, matcher.choices(value, binding)) for name, value in rule.values)
    if isinstance(rule, syntax.PredictRule):
        trigger = binding[rule.pattern.edges[0].var]
        return trigger.t_ms == matcher.at_ms and predicted_fact(rule.head, binding) == fact
    if fact is None:
        return syntax.Deny() in rule.heads
    if any(fact in effects_of(head, binding, matcher) for head in rule.heads if not combined_in(head)):
        return True
    best = _results(fact).items()
    return any((name, term[1]) in best for name, term in _terms_given(fact, rule, binding, matcher))


def _results(fact):
    return {fact[2]: fact[3]} if fact[0] == "attr" else dict(fact[4]) if fact[0] == "edge" else {}


def _heads_of_group(fact, rule, binding, matcher):
    for head in rule.heads:
        if not (form := combined_in(head)):
            continue
        if isinstance(head, syntax.Assign):
            yield from [head] * (fact[:3] == ("attr", binding[head.target.var], head.target.name))
        elif fact[:4] == ("edge", binding[head.src], head.label, binding[head.dst]):
            keys = attribute_sets([pair for pair in head.attrs if pair[0] not in form], binding, matcher)
            yield from [head] * (tuple(pair for pair in fact[4] if pair[0] not in form) in keys)


def _terms_given(fact, rule, binding, matcher):
    """The terms that a match gives to the group of a fact, each after its name."""
    for head in _heads_of_group(fact, rule, binding, matcher):
        for name, combined in combined_in(head).items():
            for identity, value in matcher.terms(combined, binding):
                is_counted = combined.term is None or isinstance(combined.term, syntax.Variable)
                told_by = value if combined.distinct else (rule.name, head, identity)
                yield name, (told_by, stored(1 if is_counted else value.value))


def _total_follows(step, terms, steps, reference):
    """Each term comes from its premises, they are all the terms that there are, and they give the value."""
    fact, whole, listed = _fact(step["fact"]), Matcher(reference.world), Counter()
    for term in terms:
        values = pairs_of(term["values"])
        listed.update(values)
        if not any(
            any(_heads_of_group(fact, *found))
            and set(values) <= {(name, one[1]) for name, one in _terms_given(fact, *found)}
            for found in _bindings(term, [steps[number] for number in term["premises"]], reference)
        ):
            return False
    matches = [(rule, found) for rule in reference._awake.deduce_rules for found in whole.matches(rule.pattern, {})]
    real = {term for rule, found in matches for term in _terms_given(fact, rule, found, whole)}
    form = next(combined_in(head) for rule, found in matches for head in _heads_of_group(fact, rule, found, whole))
    return listed == Counter((name, value) for name, (_, value) in real) and all(
        stored(aggregate(one.function, [value.value for of, value in listed.elements() if of == name]))
        == _results(fact).get(name)
        for name, one in form.items()
    )


def _improves(laps, steps, reference):
    """Each term follows from its inputs, and one that goes all the way round is better than the input it replaces."""
    for lap in laps:
        rule, inputs = reference.rule(lap["rule"]), lap["checks"][0]["values"]
        [(name, value)] = lap["values"].items()
        world = _world_of([steps[number] for number in lap["premises"]], reference.world)
        world.given.values, world.asserted = dict(reference.world.given.values), dict(reference.world.asserted)
        for text, key in inputs.items():
            var, attr = text.split(".")
            world.asserted[lap["match"][var], attr] = {typed(key)}
        matcher = Matcher(world, cyclic=rule.cyclic)
        terms = [combined_in(head)[name].term for head in rule.heads if name in combined_in(head)]
        found = product(
            terms,
            matcher.matches(
                syntax.Pattern(rule.pattern.nodes, rule.pattern.edges, None, rule.pattern.lets), lap["match"]
            ),
        )
        if not any(value in matcher.values(term, binding) for term, binding in found):
            return False
    if not laps:
        return True
    [last], firsts = laps[-1]["values"].values(), laps[0]["checks"][0]["values"].values()
    return any(last < first if "MIN" in laps[0]["checks"][0]["text"] else last > first for first in firsts)


def _checks_are_right(step, rule, binding, whole):
    """The counts are those of the rule, and each value that is shown is one that its expression can have."""
    counts = [
        whole.count(term, binding) for term in traversal.terms(rule.pattern.where) if isinstance(term, syntax.Count)
    ]
    expressions = {format_expression(part): part for part in traversal.find(rule, syntax.Expression)}
    expressions |= {let.name: syntax.Named(let.name) for let in rule.pattern.lets}
    for check in step["checks"]:
        if check["kind"] == "count" and check["count"] not in counts:
            return False
        for text, value in check.get("values", {}).items() if check["kind"] != "verdict" else ():
            if stored(value) not in map(stored, whole.choices(expressions[text], binding)):
                return False
    return True


def _world_of(premises, whole):
    """A world that has nothing but these facts."""
    given, deduced = Given(), []
    for premise in premises:
        fact = premise["fact"]
        for node in (fact[end] for end in ("src", "dst", "node", "same") if end in fact):
            given.labels.setdefault(node, None)
        if premise["kind"] != "given":
            deduced.append(_fact(fact))
        elif "attr" in fact:
            given.values[fact["node"], fact["attr"]] = typed(fact["value"])
        elif "src" in fact:
            given.apply(fact)
        elif "label" in fact:
            given.further_labels.setdefault(fact["node"], []).append(fact["label"])
    world = World(given, whole.models, whole.now_ms)
    for kind, *what in deduced:
        if kind == "link":
            world.add_link(tuple(what))
        elif kind == "edge":
            world.add_computed(Computed(*what))
        elif kind == "merge":
            world.merge(*what)
        else:
            world.asserted.setdefault(tuple(what[:2]), set()).update(filter(None, what[2:]))
    return world
