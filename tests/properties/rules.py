"""Seeded rule files that reach the whole language, over a vocabulary small enough for rules to meet."""

import re
from dataclasses import dataclass, field
from itertools import islice, product

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import Link, PredictRule
from tests.reference.graph import Given, World
from tests.reference.matcher import Matcher
from tests.reference.prediction import predicted
from tests.reference.strata import strata

NODES = ["a", "b", "c", "d", "e", "f"]
NODE_LABELS = ["A", "B"]
LABELS = ["p", "q", "r", "s", "u"]
GIVEN_WEIGHTS = [8, 6, 2, 1, 0.3]
DEDUCED_WEIGHTS = [1, 1, 4, 4, 3]
ATTRS = ["k", "m", "n"]
EDGE_ATTRS = ["w", "k"]
EDGE_IDS = ["i", "j"]
VALUES = [1, 1, 1, 2, 2, 1.0, 0, 0.5, -1, "a", "b", "1", True, False]

OPS = ["=", "=", "<>", "<", "<=", ">", ">="]
BOUNDS = ["-8s", "-3s", "-1s", "-1ms", "0", "1ms", "1s", "3s", "6s"]
WARY = [
    "ON (x)-[:{}]->(y) WHERE NOT EXISTS {{ (y)-[:{} WITHIN [-8s, -1ms]]->(x) }} PREDICT (y)-[:q]->(x) WITHIN [0, 5s]",
    "ON (x)-[:{}]->(y) WHERE COUNT(z) {{ (x)-[:{} WITHIN [-9s, 1s]]-(z) }} < 3 PREDICT y.m = 1 WITHIN [0, 2s]",
    "ON (x)-[:{}]->(y) WHERE NOT EXISTS {{ (y)-[:{}]->(x) }} PREDICT (y)-[:p]->(x) WITHIN [0, 2s]",
    "ON (x)-[:{}]->(y) WHERE NOT EXISTS {{ (x)-[:made]->(y) }} PREDICT (y)-[:{}]->(x) WITHIN [1s, 3s]",
    "MATCH (x)-[:{}]->(y) WHERE NOT EXISTS {{ (y)-[:{}]->(x) }} DEDUCE (x)-[:made]->(y)",
    "MATCH (x)-[:{}]->()-[:{}]->(y) DEDUCE (x)-[:made]->(y)",
    "MATCH (x)-[:made]->(y)-[:{}|{}]->(z) DEDUCE (x)-[:made]->(z), x.made = 1",
    "MATCH (x)-[:{}]->(y)-[:{}]->() WHERE y.made IS NULL DEDUCE FALSE",
]
"""Rules that a forgotten event can make false, and some that feed them. Chance alone seldom writes one."""


@dataclass
class Scope:
    nodes: list = field(default_factory=list)
    edges: list = field(default_factory=list)

    def inner(self):
        return Scope([*self.nodes], [*self.edges])


class RuleWriter:
    """Writes random rules. `calls` are templates of model predicates, such as `near({}, {}) > 0.5`."""

    def __init__(self, random, calls=()):
        self.random, self.calls = random, calls
        self.names = 0
        self.timed = False
        # Each file leans its own way: some are bare joins, some are mostly conditions.
        self.conditions = random.choice([0.2, 0.6, 0.9])
        self.node_labels = random.choice([0, 0.1, 0.25])

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return self.random.choice(options)

    def fresh(self, prefix):
        self.names += 1
        return f"{prefix}{self.names}"

    def statements(self, updates, models):
        """The statements of a file that can be stratified. Most of its rules match something in `updates`."""
        makers = self.pick([self.deduce], [self.predict], *[[self.deduce, self.predict]] * 2)
        if self.chance(0.5):
            makers = [*makers, self.recursion]
        given = Given()
        for update in updates:
            if "op" not in update:
                given.apply(update)
        world, found, wanted = World(given, models.scorers), [], self.random.randint(1, 5)
        while len(found) < wanted:
            body = self.pick(*makers)()
            rules = parse_unless_refused(f"{models.text} RULE candidate {body};")
            if not rules or not (fires(rules.rules[0], world) or self.chance(0.1)):
                continue
            for twin in [body, *(self.relabelled(body) for _ in range(self.pick(0, 0, 0, 0, 1, 4)))]:
                statement = f"RULE {self.fresh('r')} {twin};"
                if parse_unless_refused("\n".join([models.text, *found, statement])):
                    found.append(statement)
        if self.chance(0.3):
            found += [f"KEEP :{label} FOR {self.pick(1, 3, 8)}s;" for label in self.random.sample(LABELS[:3], 2)]
        return found

    def relabelled(self, body):
        """A rule of the same shape, as mined rules are."""
        return re.sub(r"(?<=:)[a-z]\b(?!\|)", lambda _: self.label(), body)

    def label(self, weights=(6, 5, 3, 2, 1)):
        return self.random.choices(LABELS, weights)[0]

    def constant(self):
        value = self.pick(*VALUES)
        return str(value).lower() if isinstance(value, bool) else repr(value)

    def recursion(self):
        """Shapes that feed themselves, which chance alone seldom writes."""
        given, label, attr = self.label(GIVEN_WEIGHTS), self.label(), self.pick(*ATTRS)
        return self.pick(
            f"MATCH (x)-[:{given}]->(y) DEDUCE (x)-[:{label}]->(y)",
            f"MATCH (x)-[:{label}]->(y)-[:{given}]->(z) DEDUCE (x)-[:{label}]->(z)",
            f"MATCH (x)-[:{label}]->(y)-[:{label}]->(z) DEDUCE (x)-[:{label}]->(z)",
            f"MATCH (x)-[:{label}]->(y) DEDUCE (y)-[:{label}]->(x)",
            f"MATCH (x)-[:{given}]->(y) WHERE EXISTS {{ (y)-[:{label}]->() }} DEDUCE (x)-[:{label}]->(y)",
            f"MATCH (x)-[:{label}]->(y) DEDUCE x.{attr} = y.{self.pick(attr, *ATTRS)}",
            f"MATCH (x)-[:{label}]->(y) WHERE x.{attr} = 1 DEDUCE y.{attr} = 1",
            f"MATCH (x)-[:{label}]->(y) WHERE x.{attr} IS NOT NULL DEDUCE y.{attr} IS NOT NULL",
            f"MATCH (x), (y) WHERE x.{attr} = y.{self.pick(*ATTRS)} DEDUCE (x)-[:{label}]->(y)",
        )

    def deduce(self):
        self.timed, scope = False, Scope()
        body = self.paths(scope, self.pick(0, 1, 1, 1, 2, 2, 2, 3)) + self.where(scope, 2)
        heads = [self.head(scope) for _ in range(self.pick(1, 1, 1, 2))]
        return f"MATCH {body} DEDUCE {', '.join(dict.fromkeys(heads))}"

    def head(self, scope):
        target = self.node_attribute(scope)
        sources = [self.node_attribute(scope), self.node_attribute(scope), f"{self.pick(*scope.nodes)}.id"]
        sources += [self.edge_attribute(scope)] * 2 if scope.edges else []
        return self.pick(
            *[self.link(scope, self.label(DEDUCED_WEIGHTS))] * 5,
            *[f"{target} = {self.constant()}", f"{target} = {self.pick(*sources)}"] * 2,
            f"{target} IS NOT NULL",
            "FALSE",
        )

    def link(self, scope, label):
        src, dst = self.two(scope.nodes)
        return self.pick(f"({src})-[:{label}]->({dst})", f"({dst})<-[:{label}]-({src})")

    def two(self, variables):
        if len(variables) > 1 and self.chance(0.9):
            return self.random.sample(variables, 2)
        return [self.pick(*variables)] * 2

    def predict(self):
        self.timed, scope = False, Scope()
        text = f"ON {self.node(scope, 0, named=True)}{self.edge(scope)}{self.node(scope, 0.07)}"
        self.timed = True
        if self.chance(0.6):
            text += f" MATCH {self.paths(scope, self.pick(0, 1, 1, 1, 1, 2))}"
        text += self.where(scope, 2)
        link = self.link(scope, self.label(GIVEN_WEIGHTS))
        event = self.pick(link, link, f"{self.node_attribute(scope)} = {self.pick(1, 1, self.constant())}")
        window = self.pick("0, 0", "0, 2s", "0, 5s", "1ms, 4s", "1s, 3s", "2s, 10s", "0, 30s")
        return f"{text} PREDICT {event} WITHIN [{window}]{self.pick('', ' CONFIDENCE 0.5')}"

    def paths(self, scope, edges):
        """Paths with so many edges in all, mostly joined to what is in scope."""
        if not edges:
            return ", ".join(self.node(scope, 0.1, named=True) for _ in range(self.pick(1, 1, 2)))
        text = self.node(scope, 0.92, named=True)
        for index in range(edges):
            if index and self.chance(0.35):
                text += ", " + self.node(scope, 0.9)
            text += self.edge(scope) + self.node(scope, 0.25)
        return text

    def node(self, scope, reuse, named=False):
        label = f":{self.pick(*NODE_LABELS)}" if self.chance(self.node_labels) else ""
        if scope.nodes and self.chance(reuse):
            return f"({self.pick(*scope.nodes)}{label})"
        if not named and self.chance(0.2):
            return f"({label})"
        scope.nodes.append(self.fresh("x"))
        return f"({scope.nodes[-1]}{label})"

    def edge(self, scope):
        inner = ""
        if self.chance(0.3):
            scope.edges.append(inner := self.fresh("e"))
        inner += self.pick(*[f":{self.label()}"] * 10, ":" + "|".join(self.random.sample(LABELS, 2)), "")
        if self.timed and self.chance(0.65):
            low, high = (BOUNDS[index] for index in sorted(self.random.choices(range(len(BOUNDS)), k=2)))
            inner += f" WITHIN [{self.pick(low, low, '-8s', '*')}, {self.pick(high, high, high, '*')}]"
        return self.pick(*["-[{}]->"] * 4, *["<-[{}]-"] * 2, "-[{}]-").format(inner)

    def where(self, scope, depth):
        wanted = self.chance(self.conditions if depth == 2 else self.conditions / 2)
        return f" WHERE {self.condition(scope, depth)}" if wanted else ""

    def condition(self, scope, depth):
        shape = self.pick(*["{}"] * 6, "{} AND {}", "{} AND {}", "{} OR {}", "({} OR {}) AND {}", "{} OR {} AND {}")
        return shape.format(*(self.term(scope, depth) for _ in range(shape.count("{}"))))

    def term(self, scope, depth):
        if self.calls and self.chance(0.4):
            return self.pick(*self.calls).format(*self.two(scope.nodes))
        if depth and self.chance(0.4):
            return self.subpattern(scope, depth - 1)
        if scope.edges and self.chance(0.5):
            return self.edge_term(scope)
        (x, y), op = self.two(scope.nodes), self.pick(*OPS)
        attribute, other = self.node_attribute(scope), self.node_attribute(scope)
        return self.pick(
            f"{x} {self.pick('<>', '<>', '!=', '=')} {y}",
            f"{x} <> {y}",
            f"{x}.id {op} {self.pick(repr(self.pick(*NODES, 'nobody')), f'{y}.id', attribute)}",
            f"{x}.id IN {self.random.sample(NODES, 3)}",
            f"{attribute} {op} {self.constant()}",
            f"{attribute} {self.pick('=', op)} {other}",
            f"{attribute} IN [{self.constant()}, {self.constant()}]",
            f"{attribute} IS {self.pick('', 'NOT ')}NULL",
            f"{attribute} IS NULL",
            f"({attribute} {self.pick(*'+-*/')} {self.pick(other, 1, 2, 0)}) * 2 {op} {self.pick(other, 1, 2, 4)}",
        )

    def edge_term(self, scope):
        (first, second), op = self.two(scope.edges), self.pick(*OPS)
        attribute = self.edge_attribute(scope)
        return self.pick(
            f"{first} {self.pick('<>', '<>', '=')} {second}",
            f"{first}.t - {second}.t {op} {self.pick('0', '1ms', '1s', '2s')}",
            f"{first}.t + {self.pick('1ms', '1s')} {op} {second}.t",
            f"{first}.t {op} {self.pick(4, 'TIME ' + repr('1970-01-01T00:00:06Z'))}",
            f"{first}.id {self.pick('=', '<>')} {self.pick(repr(EDGE_IDS[0]), f'{second}.id')}",
            f"{first}.w {op} {self.pick(self.constant(), f'{second}.w', self.node_attribute(scope))}",
            f"{attribute} IS {self.pick('', 'NOT ')}NULL",
        )

    def subpattern(self, scope, depth):
        inner = scope.inner()
        body = f"{{ {self.paths(inner, self.pick(0, 1, 1, 1, 1, 1, 2))}{self.where(inner, depth)} }}"
        own = inner.nodes[len(scope.nodes) :] + inner.edges[len(scope.edges) :]
        if own and self.chance(0.5):
            return f"COUNT({self.pick(*own)}) {body} {self.pick('>=', *OPS)} {self.pick(0, 1, 1, 2, 2, 3)}"
        return f"{self.pick('', 'NOT ', 'NOT ')}EXISTS {body}"

    def node_attribute(self, scope):
        return f"{self.pick(*scope.nodes)}.{self.pick(ATTRS[0], *ATTRS)}"

    def edge_attribute(self, scope):
        return f"{self.pick(*scope.edges)}.{self.pick('w', 't', 'id', *EDGE_ATTRS)}"


def parse_unless_refused(text):
    """The rules, or `None` if they recurse through a negation or have an empty window. No other error is expected."""
    try:
        rules = parse_rules(text)
    except RuleError as error:
        assert "another name" in error.reason or "window is empty" in error.reason, f"{error}\n{text}"
        return None
    strata(rules)  # Raises if the parser let a cycle through.
    return rules


def fires(rule, world):
    """Whether a rule matches. The links that it deduces are added to `world`, for later rules to build on."""
    if isinstance(rule, PredictRule):
        return bool(predicted(rule, world, lambda _: True))
    bindings = list(islice(Matcher(world).matches(rule.pattern, {}), 20))
    for binding, head in product(bindings, rule.heads):
        if isinstance(head, Link):
            world.add_link((binding[head.src], head.label, binding[head.dst]))
    return bool(bindings)
