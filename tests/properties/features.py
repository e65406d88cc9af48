"""Seeded rule files with values, paths, computed heads, entities and alerts, by families that can be chosen."""

import re

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import DeduceRule
from tests.properties import cycles
from tests.properties.expressions import ExpressionWriter, ValueScope
from tests.properties.rules import ATTRS, BOUNDS, DEDUCED_WEIGHTS, GIVEN_WEIGHTS, LABELS, NODE_LABELS, OPS
from tests.reference.deduction import deduce
from tests.reference.graph import Given, World
from tests.reference.matcher import Matcher
from tests.reference.prediction import triggered
from tests.reference.strata import NotStratified

FAMILIES = (
    *("expressions", "aggregates", "clock", "computed", "combined"),
    *("cycles", "entities", "paths", "alerts", "labels", "claims"),
)
COMBINED_ATTRS = {"low": "MIN", "top": "MAX", "total": "SUM", "mean": "AVG", "num": "COUNT"}
COMBINED_EDGES = {"tally": {"c": "COUNT", "w": "SUM"}, "best": {"k": None, "w": "MAX"}, "usual": {"w": "AVG"}}
"""The form of each label's attributes. `None` stands for a group key."""
REFUSALS = re.compile(r"another name|window is empty|cycle|same form|same aggregate|follows the graph")
"""What the writer leaves to chance. Any other error is its fault, or the parser's."""


class TooCostly(Exception):
    """The reference would take too long over these rules."""


class MeteredWorld(World):
    steps = 40_000

    def edges(self, labels=()):
        return self._charged(super().edges(labels), 1)

    def values(self, node, attr):
        return self._charged(super().values(node, attr), 4)

    def attrs(self, edge):
        return self._charged(super().attrs(edge), 2)

    def _charged(self, found, price):
        self.steps -= price * (1 + len(found))
        if self.steps < 0:
            raise TooCostly
        return found


class FeatureWriter(ExpressionWriter):
    """`labels` are those beyond the common ones that the file deduces so far."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.labels = []
        self.conditions = self.pick(0.4, 0.7, 0.9)
        self.node_labels = 0.3 if self.uses("labels", 0.7) else self.pick(0, 0, 0.1)

    def statements(self, updates, models):
        given, found = Given(), []
        for update in updates:
            if "op" not in update:
                given.apply(update)
        own = {
            "computed": self.computing,
            "combined": self.combined,
            "entities": self.merging,
            "alerts": self.alert,
            "claims": self.claiming,
            "cycles": lambda: cycles.cycle(self, self.pick("MIN", "MIN", "MAX"), self.attrs + self.labels),
        }
        special = [maker for family, maker in own.items() if family in self.families]
        makers = [self.deduce, self.deduce, self.predict, self.recursion, *special, *special]
        first = self.random.sample(special, min(len(special), 2))
        for maker in [*first, *self.random.choices(makers, k=self.random.randint(1, 4))]:
            for _ in range(8):
                bodies = maker()
                bodies = [bodies] if isinstance(bodies, str) else bodies
                if not bodies:
                    continue
                if self.chance(0.1):
                    bodies.append(self.relabelled(bodies[-1]))
                more = [f"RULE {self.fresh('r')} {body};" for body in bodies]
                if self._is_worth_adding("\n".join([models.text, *found, *more]), given, models):
                    found += more
                    self._learn(" ".join(more))
                    break
        if self.chance(0.25):
            found += [f"KEEP :{label} FOR {self.pick(1, 3, 8)}s;" for label in self.random.sample(LABELS[:3], 2)]
        return found

    def _is_worth_adding(self, text, given, models):
        """Whether the file is valid and cheap, and its last rule has a match. A few pass that have none."""
        try:
            rules = parse_rules(text)
        except RuleError as error:
            assert REFUSALS.search(error.reason), f"{error}\n{text}"
            return False
        if any(not cycles.is_own(*value) for rule in rules.deduce_rules for value in rule.cyclic):
            return False
        rule, world = rules.rules[-1], MeteredWorld(given, models.scorers, (self.epoch + 10) * 1000)
        try:
            deduce(rules, world)
            if isinstance(rule, DeduceRule):
                return bool(list(Matcher(world).matches(rule.pattern, {}))) or self.chance(0.1)
            matches = list(triggered(rule, world, lambda _: True))
            for _, binding, matcher in matches:
                for _, value in getattr(rule, "values", ()):
                    matcher.choices(value, binding)
            return bool(matches) or self.chance(0.1)
        except TooCostly:
            return False
        except NotStratified:
            return True  # The parser let a cycle through, for the check to fail on.

    def _learn(self, text):
        """Let later rules read what these deduce."""
        self.attrs += [name for name in (*COMBINED_ATTRS, *cycles.ATTRIBUTES.values()) if f".{name} = " in text]
        self.labels += [name for name in (*COMBINED_EDGES, *cycles.EDGE_LABELS.values()) if f":{name} {{" in text]
        self.labels += re.findall(r":(\w) \{\w: [^{}]*\}\]->\(\w+\);", text)
        self.labels += ["same_as"] if re.search(r"DEDUCE \w+\.id = ", text) else []

    def attribute(self, scope, *names):
        has_cyclic_edges = scope.edges and set(self.labels) & set(cycles.EDGE_LABELS.values())
        return (
            f"{self.pick(*scope.edges)}.d"
            if has_cyclic_edges and self.chance(0.3)
            else super().attribute(scope, *names)
        )

    # Patterns

    def node(self, scope, reuse, named=False):
        text = super().node(scope, reuse, named)[:-1]
        if ":" in text and self.uses("labels", 0.5):
            text += self.pick(":", "|") + self.pick(*NODE_LABELS, "C")
        return text + (f" {{k: {self.constant()}}})" if self.uses("expressions", 0.03) else ")")

    def edge(self, scope, is_trigger=False):
        label = self.label(GIVEN_WEIGHTS) if is_trigger else self.label()
        if not is_trigger and self.labels and self.chance(0.4):
            label = self.pick(*self.labels)
        inner = self.pick(*[f":{label}"] * 14, ":p|q", ":" + "|".join(self.random.sample(LABELS, 2)), "")
        arrow = self.pick(*["-[{}]->"] * 4, *["<-[{}]-"] * 2, "-[{}]-")
        if not is_trigger and self.uses("paths", 0.45):
            return self.path(scope, inner, arrow)
        if self.chance(0.6):
            scope.edges.append(self.fresh("e"))
            inner = scope.edges[-1] + inner
        inner += " {w: 1}" if self.uses("expressions", 0.03) else self.window(0.65)
        return arrow.format(inner)

    def window(self, probability):
        if not (self.timed and self.chance(probability)):
            return ""
        low, high = (BOUNDS[index] for index in sorted(self.random.choices(range(len(BOUNDS)), k=2)))
        return f" WITHIN [{self.pick(low, '-8s', '-8s', '*')}, {self.pick(high, high, high, '*')}]"

    def path(self, scope, labels, arrow):
        if self.chance(0.45):
            if self.chance(0.1):
                return arrow.format(labels) + self.pick("{1,2}", "{2,3}")
            return arrow.format(
                labels + self.pick("*", "*", "*", "*2", "*2..", "*0..", "*0..1", "*1..3", "*3..5", "*4..")
            )
        name = self.fresh("w") if self.chance(0.8) else ""
        inner = name + labels + self.pick("*1..2", "*1..2", "*1..3", "*2", "*2..3", "*0..2", "*1") + self.window(0.6)
        inner += " IN ORDER" if arrow != "-[{}]-" and self.chance(0.25) else ""
        inner += " SIMPLE" if self.chance(0.4) else ""
        if name and self.chance(0.35):
            bounds = [0, 1, 1, f"{self.pick(*scope.nodes)}.c", *(f"{edge}.c" for edge in scope.edges)]
            comparison = f"{name}.{self.pick('c', 'c', 'w')} {self.pick(*OPS)} {self.pick(*bounds)}"
            inner += f" WHERE {self.pick(comparison, comparison, f'{name}.w IS NULL OR {comparison}')}"
        scope.walks += [name] if name else []
        return arrow.format(inner)

    def tail(self, scope):
        """The LETs and the condition of a rule."""
        lets = []
        while self.chance(0.3) and {"expressions", "aggregates"} & set(self.families):
            kind = "text" if self.uses("expressions", 0.25) else "number"
            lets.append(f"{(name := self.fresh('v'))} = {getattr(self, kind)(scope, 1)}")
            scope.lets.append((name, kind))
        self.has_clock = not self.timed and self.uses("clock", 0.8)
        where, self.has_clock = self.where(scope, 2), False
        return (f" LET {', '.join(lets)}" if lets else "") + where

    def matching(self):
        self.timed, scope = False, ValueScope()
        return scope, f"MATCH {self.paths(scope, self.pick(0, 1, 1, 1, 1, 2, 2))}{self.tail(scope)}"

    def triggering(self):
        self.timed, scope = False, ValueScope()
        text = f"ON {self.node(scope, 0, named=True)}{self.edge(scope, is_trigger=True)}{self.node(scope, 0.07)}"
        self.timed, ends = True, [*scope.nodes] if re.search("<-|->", text) else []
        if self.chance(0.5):
            text += f" MATCH {self.paths(scope, self.pick(0, 1, 1, 1, 1, 2))}"
        return scope, text + self.tail(scope), ends

    # Rules

    def deduce(self):
        scope, text = self.matching()
        heads = [self.head(scope) for _ in range(self.pick(1, 1, 1, 2))]
        return f"{text} DEDUCE {', '.join(dict.fromkeys(heads))}"

    def predict(self):
        scope, text, _ = self.triggering()
        link = self.link(scope, self.label(GIVEN_WEIGHTS))
        return self._predicting(text, self.pick(link, link, f"{self.node_attribute(scope)} = 1"))

    def claiming(self):
        """A prediction of a comparison, of some value, or of a model. It may have a guard, which coming true undoes."""
        scope, text, _ = self.triggering()
        if self.calls and self.chance(0.7):
            src, dst = self.two(scope.nodes)
            return self._predicting(text, f"{self.calls[0].partition('(')[0]}({src}, {dst}, '{self.pick('p', 'q')}')")
        target, other, op = self.node_attribute(scope), self.node_attribute(scope), self.pick(*OPS)
        if self.chance(0.4):
            text += f" MATCH ({scope.nodes[0]}) WHERE {self.pick(target, other)} IS NULL"
        claims = f"{target} {op} {self.pick(1, self.constant())}", f"{target} {op} {other}"
        return self._predicting(text, self.pick(*claims, *claims, f"{target} IS NOT NULL"))

    def _predicting(self, text, event):
        return f"{text} PREDICT {event} WITHIN [{self.pick('0, 0', '0, 2s', '0, 5s', '1ms, 4s', '2s, 10s')}]"

    def result(self, scope):
        """A value for a head or an alert."""
        if scope.walks and self.chance(0.25):
            return f"nodes({self.pick(*scope.walks)})"
        return self.value(scope, 1)

    def computing(self):
        scope, text = self.matching()
        (src, dst), target = self.two(scope.nodes), self.node_attribute(scope)

        def edge():
            attrs = ", ".join(f"{name}: {self.result(scope)}" for name in self.pick("w", "w", "k", "wk"))
            return f"({src})-[:{self.label(DEDUCED_WEIGHTS)} {{{attrs}}}]->({dst})"

        if self.chance(0.15):
            label, value = self.label(DEDUCED_WEIGHTS), self.pick("a.w", "b.w", "b.c + 1")
            return [
                f"MATCH (x)-[b:p]->(y) DEDUCE (x)-[:{label} {{w: b.w}}]->(y)",
                f"MATCH (x)-[a:{label}]->()-[b:q]->(y) DEDUCE (x)-[:{label} {{w: {value}}}]->(y)",
            ]
        head = self.one_of(
            *[edge, lambda: f"{target} {self.pick('=', '=', ':=')} {self.result(scope)}"] * 3,
            lambda: f"{target} := {self.read_attribute(scope)}",
        )
        return f"{text} DEDUCE {head}" + (f", {self.head(scope)}" if self.chance(0.1) else "")

    def combined(self):
        """One rule, or two with the same head."""
        name = self.pick(*COMBINED_ATTRS, *COMBINED_EDGES, *COMBINED_EDGES)
        written = self.pick(*ATTRS) if name in COMBINED_ATTRS and self.chance(0.15) else name

        def rule():
            scope, text = self.matching()

            def value(function):
                if function == "COUNT":
                    return "COUNT(*)"
                return (
                    self.combining(function, scope, scope.nodes + scope.edges)
                    if function
                    else self.attribute(scope, "c")
                )

            src, dst = self.two(scope.nodes)
            if name in COMBINED_ATTRS:
                return f"{text} DEDUCE {src}.{written} = {value(COMBINED_ATTRS[name])}"
            attrs = ", ".join(f"{attr}: {value(function)}" for attr, function in COMBINED_EDGES[name].items())
            return f"{text} DEDUCE ({src})-[:{name} {{{attrs}}}]->({dst})"

        return [rule() for _ in range(self.pick(1, 1, 2))]

    def merging(self):
        label, attr = self.label(GIVEN_WEIGHTS), self.pick("k", "m", "c")
        if self.chance(0.3):
            scope, text = self.matching()
            if len(scope.nodes) > 1:
                return "{} DEDUCE {}.id = {}.id".format(text, *self.random.sample(scope.nodes, 2))
        pattern = self.pick(
            f"(x), (y) WHERE x.{attr} = y.{attr}",
            f"(x), (y) WHERE x.{attr} + 1 = y.c * 2",
            f"(x)-[:{self.pick('q', 'r', 'r', 's')}]->(y)",
            f"(x)-[e:{label}]->(y) WHERE e.c = 1",
            f"(a)-[e:{label}]->(x), (b)-[f:{label}]->(y) WHERE same(a, b) AND e.c = f.c",
            f"(a)-[:r]->(x), (b)-[:{self.pick('q', 'r')}]->(y) WHERE same(a, b)",
        )
        return f"MATCH {pattern} DEDUCE x.id = y.id"

    def alert(self):
        scope, text, ends = self.triggering()
        shown = self.random.sample(scope.nodes, self.random.randint(0, min(2, len(scope.nodes))))
        values = [*shown, *(self.result(scope) for _ in range(self.pick(0, 1, 1, 2) if shown else 1))]
        text += f" ALERT {{{', '.join(f'{name}: {value}' for name, value in zip('zabc', values, strict=False))}}}"
        if (nodes := sorted({*ends, *shown})) and self.chance(0.45):
            per = self.random.sample(nodes, min(len(nodes), self.pick(1, 1, 2)))
            text += f" ONCE PER {', '.join(per)} FOR {self.pick('1ms', '1s', '3s', '3s', '10s')}"
        return text + self.pick("", " GRACE 0s", " GRACE 0s", " GRACE 1s", " GRACE 3s", " GRACE 8s")
