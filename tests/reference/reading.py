"""What a rule reads and writes. A name is `("label", label)`, `("attr", attribute)` or `ENTITIES`."""

from typing import NamedTuple

from stream_engine.language import syntax, traversal

EVERY_LABEL = ("label", None)
ENTITIES = ("entities", None)
SAME_AS = "same_as"
SIGNS = {">": 1, ">=": 1, "<": -1, "<=": -1}


class Read(NamedTuple):
    """`signs` has one for each construct around it that needs it to be complete.

    That is 1, -1 or 0, as more of it makes the construct hold more often, less often, or either.
    """

    name: tuple
    signs: tuple = ()
    window: syntax.Window | None = None
    is_link: bool = False


def writes(rule, head):
    match head:
        case syntax.Link():
            return [("label", head.label)]
        case syntax.Merge():
            return [ENTITIES]
        case syntax.Assign(target, syntax.Attribute(var, name), False) if name != "id" and var not in _edges(rule):
            return [("attr", target.name), ("attr", name)]
        case syntax.Assign(target) | syntax.Require(target):
            return [("attr", target.name)]
    return []


def combined_in(head):
    """A head's aggregates, by the name of the attribute that each gives."""
    values = head.attrs if isinstance(head, syntax.Link) else ()
    if isinstance(head, syntax.Assign):
        values = [(head.target.name, head.source)]
    return {name: value for name, value in values if isinstance(value, syntax.Combined)}


def reads(rule, rules, heads=None):
    """All that a rule reads, for some of its heads or for all."""
    heads = getattr(rule, "heads", ()) if heads is None else heads
    reader = _Reader(_edges(rule), rules.model_reads)
    found = [*reader.reads((rule.pattern, *heads), ()), *reader.reads(getattr(rule, "values", ()), (0,))]
    for let in reversed(rule.pattern.lets):
        is_needed = any(read.name == ("let", let.name) and not read.signs for read in found)
        found += reader.reads(let.value, () if is_needed else (0,))
    return [read for read in found if read.name[0] != "let"]


def _edges(rule):
    return {edge.var for edge in traversal.find(rule, syntax.Edge)}


class _Reader(NamedTuple):
    edge_vars: set
    model_reads: dict

    def reads(self, part, signs):
        match part:
            case syntax.Let():
                return
            case syntax.Named(name):
                yield Read(("let", name), signs)
            case syntax.Attribute(var, name) if var not in self.edge_vars and name != "id":
                yield Read(("attr", name), signs)
            case syntax.Edge(labels=labels, window=window):
                yield from (Read(("label", label), signs, window) for label in labels or [None])
                if not labels or SAME_AS in labels:
                    yield Read(ENTITIES, (*signs, 0), window, is_link=True)
            case syntax.ModelCall(name):
                yield from (Read(("label", label), (*signs, 0)) for label in self.model_reads[name])
            case syntax.SameEntity(negated=negated):
                yield Read(ENTITIES, (*signs, -1) if negated else signs)
            case syntax.Call("entity"):
                yield Read(ENTITIES, (*signs, 0))
            case syntax.Exists(negated=True) | syntax.IsNull(negated=False):
                signs = (*signs, -1)
            case syntax.Count(op=op):
                signs = (*signs, SIGNS.get(op, 0))
            case syntax.Aggregate() | syntax.Case() | syntax.Call("coalesce" | "least" | "greatest"):
                signs = (*signs, 0)
            case syntax.Assign(source=source):
                part = (source,)
            case syntax.Require():
                return
            case syntax.Link(attrs=attrs):
                for _, value in attrs:
                    yield from self.reads(value, signs if isinstance(value, syntax.Combined) else (*signs, 0))
                return
        for child in traversal.children(part):
            yield from self.reads(child, signs)
