"""Seeded expressions and conditions, by the kind of value that they should give."""

from dataclasses import dataclass, field

from tests.properties.rules import NODE_LABELS, NODES, OPS, RuleWriter, Scope

# Beside the attributes of mixed kinds, data has some that keep to one. No rule deduces them.
SPECIAL_VALUES = {
    "c": [0, 0.5, 0.5, 1, 1, 1, 2, 2, 3, -1, -0.5],  # Costs and factors, whose sums and products are exact.
    "f": [0.1, 0.2, 0.3, 2.5, -2.5, 1.005, 7, -7, 1e16, -1e16, 2**62, 2**53 + 1, 3.0],
    "s": ["a", "A", "ab", "Ab", " a ", "a-b", "b-a-b", "", "é", "martha", "marhta", "12", "1.5", "TRUE"],
    "g": [[], ["a"], ["a", "b"], ["b", 1], [1, 2], [1.0, 2], [0.5, "c", "d"], "a"],
    "v": ["2.9.1", "2.15", "2.15.0", "v2.15+7", "1.0", "1.0-rc1", "10", "beta"],
    "o": ["1970-01-01T00:00:05Z", "2024-03-31T01:30:00+02:00", "2024-03-31T23:30:00", "2024-03-01", "soon", 7],
}
PATTERNS = ["a.*", "[ab]+", ".", "(?i)a.?", "[0-9.]+", "a|b-a-b", ""]
ZONES = ["", "", ", 'Europe/Paris'", ", 'Asia/Kolkata'"]


@dataclass
class ValueScope(Scope):
    walks: list = field(default_factory=list)
    lets: list = field(default_factory=list)

    def inner(self):
        return ValueScope([*self.nodes], [*self.edges], [*self.walks], [*self.lets])


class ExpressionWriter(RuleWriter):
    """Writes the values and conditions of some `families` of features. `depth` is how far subpatterns may still nest.

    `attrs` are the combined attributes that the file has so far. `epoch` is about when the stream starts.
    """

    def __init__(self, random, calls, families, epoch=0):
        super().__init__(random, calls)
        self.families, self.epoch = families, epoch
        self.attrs = []
        self.has_clock = False

    def uses(self, family, probability):
        return family in self.families and self.chance(probability)

    def one_of(self, *makers):
        return self.pick(*makers)()

    def attribute(self, scope, *names):
        """Mostly one of `names`, and else one of mixed kinds."""
        if scope.edges and self.chance(0.45):
            return f"{self.pick(*scope.edges)}.{self.pick(*names, *names, 'w', 'w', 'k')}"
        if self.chance(0.5):
            return self.read_attribute(scope)
        return f"{self.pick(*scope.nodes)}.{self.pick(*names)}"

    def read_attribute(self, scope):
        if self.attrs and self.chance(0.6):
            return f"{self.pick(*scope.nodes)}.{self.pick(*self.attrs)}"
        return self.node_attribute(scope)

    def value(self, scope, depth):
        """Of any kind."""
        if scope.edges and self.chance(0.08):
            first, second = self.two(scope.edges)
            return self.pick(f"{first}.t", f"{first}.t - {second}.t")
        if self.uses("entities", 0.12):
            return f"entity({self.pick(*scope.nodes)})"
        if self.uses("expressions", 0.4):
            return self.one_of(
                *[lambda: self.text(scope, depth)] * 4,
                lambda: self.attribute(scope, "g"),
                lambda: f"toBoolean({self.attribute(scope, 's', 'c')})",
                lambda: self.choice(scope, depth, lambda: self.attribute(scope, "s", "c", "g")),
            )
        return self.number(scope, depth)

    def number(self, scope, depth, size=2):
        def part():
            return self.number(scope, depth, size - 1) if self.chance(0.75) else self.pick("1", "2", "-3", "0.5", "0")

        if (lets := [name for name, kind in scope.lets if kind == "number"]) and self.chance(0.5):
            return self.pick(*lets)
        if scope.walks and self.chance(0.6):
            return self.folded(scope)
        if depth and self.uses("aggregates", 0.45):
            return self.aggregate(scope, depth - 1)
        if not size or self.chance(0.35):
            return self.attribute(scope, "c", "c", "f")
        if not self.uses("expressions", 0.75):
            return f"({self.number(scope, depth, size - 1)} {self.pick(*'++-*/')} {part()})"
        return self.one_of(
            lambda: f"({part()} % {part()})",
            lambda: f"{self.pick('abs', 'round', 'floor', 'ceil', 'sqrt', 'ln', 'log10', 'ABS')}({part()})",
            lambda: f"round({part()}, {self.pick(0, 1, 2)})",
            lambda: f"size({self.pick(self.attribute(scope, 'g', 's'), self.text(scope, depth, 0))})",
            lambda: f"edit_distance({self.text(scope, depth, 0)}, {self.text(scope, depth, size - 1)})",
            lambda: f"{self.pick('toInteger', 'toFloat')}({self.attribute(scope, 's', 'f')})",
            lambda: f"{self.pick('hour', 'weekday')}({self.moment(scope)}{self.pick(*ZONES)})",
            *[lambda: self.choice(scope, depth, part)] * 3,
        )

    def moment(self, scope):
        if scope.edges and self.chance(0.4):
            return f"{self.pick(*scope.edges)}.t"
        return f"time({self.pick(*scope.nodes)}.o)"

    def text(self, scope, depth, size=2):
        def part():
            return self.text(scope, depth, size - 1) if self.chance(0.8) else self.pick("'a'", "'-'", "''")

        if (lets := [name for name, kind in scope.lets if kind == "text"]) and self.chance(0.5):
            return self.pick(*lets)
        if size <= 0 or self.chance(0.25):
            return self.attribute(scope, "s") if self.chance(0.8) else f"{self.pick(*scope.nodes)}.id"
        return self.one_of(
            *[lambda: f"{self.pick('lower', 'upper', 'trim')}({part()})"] * 2,
            lambda: f"({part()} || {part()})",
            lambda: f"substring({part()}, {self.pick('0', '1', '1, 1', '0, 2', self.attribute(scope, 'c'))})",
            lambda: f"split_part({part()}, {self.pick(*map(repr, '--a'))}, {self.pick(1, 2, -1, 3)})",
            lambda: f"replace({part()}, {part()}, {self.pick(repr(''), repr('b'))})",
            lambda: f"toString({self.attribute(scope, 'c')})",
            lambda: self.choice(scope, depth, part),
        )

    def choice(self, scope, depth, part):
        """A value that can notice what is missing."""
        if self.chance(0.6):
            parts = ", ".join(part() for _ in range(self.pick(2, 2, 3)))
            return f"{self.pick('coalesce', 'coalesce', 'least', 'greatest')}({parts})"
        has_clock, self.has_clock = self.has_clock, False
        branches = " ".join(f"WHEN {self.term(scope, depth // 2)} THEN {part()}" for _ in range(self.pick(1, 1, 2)))
        otherwise = f" ELSE {part()}" if self.chance(0.7) else ""
        self.has_clock = has_clock
        return f"CASE {branches}{otherwise} END"

    def folded(self, scope):
        walk, function = self.pick(*scope.walks), self.pick("sum", "sum", "product", "min", "max", "first", "last")
        term = self.pick("{}.c", "{}.c", "{}.w", "{}.f", "{}.c + 1", "{}.w * 2").format(walk)
        return f"size({walk})" if self.chance(0.25) else f"path_{function}({term})"

    def aggregate(self, scope, depth):
        inner = scope.inner()
        body = f"{{ {self.paths(inner, self.pick(0, 1, 1, 1, 1, 1, 1, 2))}{self.where(inner, min(depth, 1))} }}"
        nodes, edges = inner.nodes[len(scope.nodes) :], inner.edges[len(scope.edges) :]
        own = ValueScope(nodes or inner.nodes, edges, inner.walks[len(scope.walks) :])
        function = self.pick("SUM", "SUM", "MIN", "MAX", "AVG", "COUNT", "COUNT")
        return f"{self.combining(function, self.pick(own, own, inner), nodes + edges)} {body}"

    def combining(self, function, scope, variables):
        """An aggregate without its subpattern."""
        per = f" PER {', '.join(dict.fromkeys(self.two(variables)[: self.pick(1, 1, 2)]))}" if variables else ""
        term = self.number(scope, 0, 1) if self.chance(0.8) else self.attribute(scope, "s", "f")
        if function != "COUNT":
            return f"{function}({term}{self.pick('', '', per)})"
        counted = self.pick(*variables or ["*"])
        return f"COUNT({self.pick('*', '*', counted, term, term + per, f'DISTINCT {term}')})"

    def term(self, scope, depth):
        if self.has_clock and self.chance(0.4):
            return self.clock_term(scope)
        if self.uses("labels", 0.15):
            return f"{self.pick('', '', 'NOT ')}{self.pick(*scope.nodes)}:{self.pick(*NODE_LABELS, 'C', 'A|C')}"
        if self.uses("entities", 0.25):
            x, y = self.two(scope.nodes)
            return self.pick(*[f"same({x}, {y})"] * 3, f"NOT same({x}, {y})", f"entity({x}) = {y}.id")
        if self.uses("expressions", 0.4):
            return self.expression_term(scope, depth)
        if (scope.walks or scope.lets or self.attrs or "aggregates" in self.families) and self.chance(0.55):
            return self.comparison(scope, depth)
        return super().term(scope, depth)

    def comparison(self, scope, depth):
        other = self.number(scope, depth // 2, 1) if self.chance(0.3) else self.pick(0, 1, 1, 2, 1.5)
        return f"{self.number(scope, depth)} {self.pick('>', '>=', *OPS)} {other}"

    def clock_term(self, scope):
        sides = [f"{self.pick(*scope.nodes)}.until{self.pick('', '', ' + 2s')}", self.epoch + self.pick(3, 10, 20)]
        sides += [f"{self.pick(*scope.edges)}.t{self.pick('', ' + 1ms', ' + 3s', ' + 8s')}"] * 3 if scope.edges else []
        form = self.pick("{} {} now()", "now() {1} {0}")
        return form.format(self.pick(sides[0], *sides), self.pick("<", "<=", ">", ">="))

    def expression_term(self, scope, depth):
        (x, y), op, negation = self.two(scope.nodes), self.pick(*OPS), self.pick("", "", "NOT ")

        def text():
            return self.text(scope, depth, 1)

        return self.one_of(
            *[lambda: self.comparison(scope, depth)] * 5,
            *[lambda: f"{text()} {self.pick('=', op)} {text()}"] * 2,
            lambda: f"{self.value(scope, depth)} IS {self.pick('', 'NOT ')}NULL",
            lambda: f"{negation}({text()} {self.pick('STARTS WITH', 'ENDS WITH', 'CONTAINS')} {text()})",
            lambda: f"{negation}({text()} =~ {self.pick(*PATTERNS)!r})",
            lambda: f"{self.pick(1, repr('a'), f'{x}.id', f'{x}.k')} {negation}IN {self.attribute(scope, 'g')}",
            lambda: f"{self.attribute(scope, 'c', 's')} NOT IN [{self.constant()}, {self.constant()}]",
            lambda: f"{self.attribute(scope, 'g')} {op} {self.attribute(scope, 'g')}",
            lambda: f"version({x}.v) {op} version({self.pick(f'{y}.v', repr('2.15'), repr('1.0'))})",
            lambda: f"jaro_winkler({text()}, {text()}) {self.pick('<', '>')} {self.pick(0.317, 0.713, 0.953)}",
            lambda: f"time({x}.o) {op} {self.moment(scope)}",
            lambda: f"{negation}{self.read_attribute(scope)}",
            lambda: f"0 < {self.number(scope, 0, 1)} <= 2",
            lambda: f"lower({x}.id) {negation}IN {self.random.sample(NODES, 3)}",
            *[lambda: f"NOT ({self.condition(scope, depth // 2)})"] * 2,
        )
