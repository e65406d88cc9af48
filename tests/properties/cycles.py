"""Seeded sets of rules whose MIN or MAX feeds itself.

Values are numbers, and a cycle has sums or factors but not both: in floating point, a value that improves for ever
under both comes to rest by rounding.
"""

ATTRIBUTES = {"MIN": "lo", "MAX": "hi"}
EDGE_LABELS = {"MIN": "near", "MAX": "wide"}


def is_own(label, attribute):
    """Whether a value is one of these. Others may be texts, or have both sums and factors."""
    return label in EDGE_LABELS.values() if label else attribute.rstrip("2") in ATTRIBUTES.values()


def cycle(writer, function, taken):
    """The bodies of the rules of one cycle, or none if its name is `taken`."""
    pick, is_min = writer.pick, function == "MIN"
    worse, better, good = ("greatest", "least", "<") if is_min else ("least", "greatest", ">")
    plus = "+" if is_min else "-"
    sums = [f"{{}} {plus} 1", f"{{}} {plus} e.c", f"{{}} {plus} e.c", "e.c + {}", "{}", "{} - y.c"]
    clamps = [f"{worse}({{}}, e.c)", f"{better}({{}}, e.c)", f"{worse}({{}} {plus} e.c, {-2 if is_min else 4})"]
    factors = ["{} * e.c", "e.c * {}", "{} * 0.5", "{} * 2", "{}"]
    steps = pick(sums, sums, sums + clamps, clamps, factors)

    def edge():
        return pick("-[e:{}]->", "-[e:{}]->", "<-[e:{}]-", "-[e:{}]-").format(pick("p", "p", "q", "p|q", "r"))

    def guard(value):
        enough = f"{value} {good}{pick('', '=')} {pick(1, 2, 'e.c', 4 if is_min else -1)}"
        return pick("", "", "", f" WHERE {enough}", f" WHERE {enough}", " WHERE x <> y", " WHERE e.c >= 0")

    if writer.chance(0.55):
        name = ATTRIBUTES[function]
        other = pick(name, name, name + "2")

        def spread(source, target):
            value = pick(*steps).format(f"x.{source}")
            if writer.chance(0.15):
                return f"MATCH (x){edge()}(y) LET v = {value}{guard('v')} DEDUCE y.{target} = {function}(v)"
            return f"MATCH (x){edge()}(y){guard(f'x.{source}')} DEDUCE y.{target} = {function}({value})"

        seed = pick("(x) WHERE x.k = 1", "(x:A)", "(x) WHERE x.id = 'a'", "(x)-[:q]->()", "(x)")
        bodies = [f"MATCH {seed} DEDUCE x.{name} = {function}({pick(0, 1, 1, 'x.c')})", spread(name, other)]
        bodies += [spread(other, name)] if other != name or writer.chance(0.3) else []
        extras = [
            [f"MATCH (x)-[e:p]->(y) WHERE x.{name} {good} e.t DEDUCE y.{name} = {function}(e.t)"],
            [
                f"MATCH (x)-[:q]->(y) WHERE x.{name} {good}= 1 DEDUCE (x)-[:gate{name}]->(y)",
                f"MATCH (x)-[:gate{name}]->(y) DEDUCE y.{name} = {function}({pick(0, 2, f'x.{name}')})",
            ],
            [f"MATCH (x) WHERE EXISTS {{ (x)-[:q]-(y) WHERE y.{name} {good} 2 }} DEDUCE x.{name} = {function}(1)"],
        ]
    else:
        name, key = EDGE_LABELS[function], writer.chance(0.2)

        def head(value, source):
            return f"DEDUCE (z)-[:{name} {{d: {function}({value}){f', k: {source}.k' if key else ''}}}]->(y)"

        bodies = [
            f"MATCH (z){edge()}(y) {head(pick('e.c', 'e.c', 1), 'e')}",
            f"MATCH (z)-[a:{name}]->(x){edge()}(y){guard('a.d')} {head(pick(*steps).format('a.d'), 'a')}",
        ]
        joined = "a.d + b.d" if steps is sums else f"{worse}(a.d, b.d)" if steps is clamps else "b.d"
        extras = [
            [f"MATCH (z)-[a:{name}]->()-[b:{name}]->(y) {head(joined, 'a')}"],
            [f"MATCH (y)-[a:{name}]->(z) {head('a.d', 'a')}"],
        ]
    bodies += pick(*extras) if writer.chance(0.4) else []
    return [] if name in taken else bodies
