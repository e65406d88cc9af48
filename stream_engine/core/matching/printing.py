"""The plans of a clause as text, read off the steps that run."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from stream_engine.core.matching import aggregates, conditions, steps
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.guides import GUIDE
from stream_engine.core.matching.inverses import Inverted
from stream_engine.core.matching.scans import Holders
from stream_engine.core.matching.search import Step, Test
from stream_engine.core.matching.walks import Walks
from stream_engine.language import atoms, syntax
from stream_engine.language.literals import write_name, write_value
from stream_engine.language.printer import format_edge

_SEARCHES = "STARTS WITH", "ENDS WITH", "CONTAINS", "=~", "IN"


def plan_lines(clause: Clause) -> Iterator[str]:
    """A line for each site. Where a join is chosen on the data, the rest is what follows its first option."""
    for site in clause.sites:
        start = (
            "now()" if isinstance(site.about, atoms.Clocked) else str(_PlanWriter(clause.constants).atom(site.about))
        )
        rest = _PlanWriter(clause.constants).chain(site.plan.first())
        yield f"  {'trigger' if site.is_trigger else 'change':<8}{_sequence([start, *rest])}"


class _Value(str):
    """A step that only reads or computes a value. It is left out if the step after it shows that value."""

    __slots__ = ()


def _sequence(parts: Iterable[str]) -> str:
    kept, following = list[str](), ""
    for part in reversed([*parts]):
        if not isinstance(part, _Value):
            following = ""
        if part not in following and [part] != kept[-1:]:
            kept.append(part)
        following += f" {part}"
    return ", then ".join(reversed(kept))


class _PlanWriter:
    def __init__(self, constants: dict[str, Any]) -> None:
        self._constants = constants
        self._values = {var: "?" if value is None else write_value(value) for var, value in constants.items()}
        self._aggregates = Counter[str]()

    def chain(self, step: Step) -> Iterator[str]:
        while not isinstance(step, steps.Found | steps.Finish | conditions.Tally | aggregates.Gather):
            if isinstance(step, steps.Branches):
                yield " or ".join(map(self._nested, step.plans))
                return
            if isinstance(step, steps.Choose):
                before = self._values.copy()
                options = dict.fromkeys(self._option(join, before) for join in step.joins)
                self._values = before
                first = self._join(step.joins[0])
                yield f"the fewest of [{' | '.join(options)}]" if len(options) > 1 else first
                step = step.planned(0)
            elif isinstance(step, steps.Join):
                yield self._join(step)
            elif isinstance(step, steps.Filter):
                yield from map(self._test, step.tests)
            assert isinstance(step, steps.Join | steps.Filter | steps.Remembering)
            step = step.then

    def atom(self, atom: Any) -> str:
        match atom:
            case atoms.EdgeAtom(var, src, dst, labels, directed, window, is_trigger):
                is_written = window and not is_trigger and window != (None, 0)
                span = syntax.Window(*window) if window and is_written else None
                return format_edge(syntax.Edge(_plain(var), _shown(src), _shown(dst), labels, directed, span))
            case atoms.PathAtom(_, src, dst, (atoms.MERGED.name,)):
                return f"same({self._name(src)}, {self._name(dst)})"
            case atoms.PathAtom(var, src, dst, labels, directed, window, least, most, in_order, simple):
                span = syntax.Window(*window) if window and window != (None, 0) else None
                ends, repeat = (_shown(src), _shown(dst)), syntax.Repeat(least, most, in_order, simple)
                return format_edge(syntax.Edge(_plain(var or syntax.ANONYMOUS), *ends, labels, directed, span, repeat))
            case atoms.Gathered(node, _, is_end):
                return f"({self._name(node)}) {'after' if is_end else 'before'} the change"
            case atoms.Clocked(op, value):
                return f"{self._operand(value)} {op} now()"
            case atoms.Folded(value, function, path, body, _, item):
                for part in body:
                    self.atom(part)
                return self._equal(f"{function}({self._operand(item) if item else self._name(path)})", value)
            case atoms.ValueAtom(node, atoms.ENTITY.name, value):
                return self._equal(f"entity({self._name(node)})", value)
            case atoms.NodeAtom(node, label):
                name = self._constants.get(label or "")
                return f"({self._name(node)}{'' if label is None else f':{write_name(str(name))}' if name else ':?'})"
            case atoms.ValueAtom(var, name, value) | atoms.FieldAtom(var, name, value):
                return self._equal(f"{self._name(var)}.{write_name(name)}", value)
            case atoms.IdAtom(node, value):
                return self._equal(f"{self._name(node)}.id", value)
            case atoms.Equation(value, atoms.Function(name) as test) if name in _SEARCHES and value in self._constants:
                text, wanted = self._operand(test), self._constants[value]
                return text[1:-1] if wanted else f"{text} = ?" if wanted is None else f"NOT {text}"
            case atoms.Equation(value, str(operand)) if _is_made_up(value) and _plain(value) not in self._values:
                self._values[_plain(value)] = self._operand(operand)
                return _Value()
            case atoms.Equation(value, operand):
                return self._equal(self._operand(operand), value)
            case atoms.Inequality(op, left, right):
                return f"{self._operand(left)} {op} {self._operand(right)}"
            case atoms.Among(value, options, negated):
                return f"{self._operand(value)} {'NOT ' * negated}IN a list of {len(options):,}"
            case atoms.Same(left, right, equal):
                return f"{self._name(left)} {'=' if equal else '<>'} {self._name(right)}"
            case atoms.Scored(model, left, right, _, op, bound):
                call = f"{'NOT ' * atom.negated}{write_name(model)}({self._name(left)}, {self._name(right)})"
                return f"{call} {op} {bound}" if op else call
        return f"({self._name(atom)})"

    def _option(self, join: steps.Join, values: dict[str, str]) -> str:
        self._values = values.copy()
        return self._join(join)

    def _join(self, join: steps.Join) -> str:
        if isinstance(join, Walks) and join.each:
            return f"{self.atom(join.about)} by edges with {self._nested(join.each)}"
        if isinstance(join, Holders):
            return str(self.atom(join.about))
        if isinstance(join, steps.Single) and isinstance(join.about, atoms.Aggregated):
            assert isinstance(join.test, conditions.Equate)
            return self._aggregate(join.about, join.test.operand)
        if isinstance(join, Inverted):
            return f"{self.atom(join.about)} by an index of values"
        return "each rule whose constants fit" if isinstance(join, steps.Members) else self.atom(join.about)

    def _aggregate(self, atom: atoms.Aggregated, operand: Any) -> str:
        if atom.function == "ANY":
            return self._equal(self._nested(operand.plan), atom.value)
        name = atom.function.lower()
        if isinstance(operand, aggregates.Sliding):
            edge = next(one for one in atom.body if isinstance(one, atoms.EdgeAtom))
            text = f"running {name} {{{_sequence([self.atom(edge), *self.chain(operand.stretches.plan)])}}}"
        else:
            text = f"{name} {self._nested(operand.plan)}"
        if _plain(atom.value) in self._values or not _is_made_up(atom.value):
            return self._equal(text, atom.value)
        self._aggregates[name] += 1
        self._values[_plain(atom.value)] = short = f"{name}{self._aggregates[name]}"
        return f"{short} = {text}"

    def _test(self, test: Test) -> str:
        if isinstance(test, conditions.AssumedBefore):
            return self._test(test.test)
        if isinstance(test, conditions.AnyMatch):
            return f"{'some' if test.wanted else 'no'} {' or '.join(map(self._nested, test.plans))}"
        if isinstance(test, conditions.CountPasses) and isinstance(test.about, atoms.Counted):
            return f"count {self._nested(test.plan)} {test.about.op} {test.bound}"
        if isinstance(test, conditions.IsWanted):
            return "prune"
        return "drop repeats" if isinstance(test, steps.Once) else self.atom(test.about)

    def _nested(self, plan: Step) -> str:
        return "{" + _sequence(self.chain(plan)) + "}"

    def _equal(self, text: str, value: str | None) -> str:
        """The first to bind a value gives it its name, unless a LET does."""
        if value is None:
            return text
        if (known := self._values.get(_plain(value))) is None and not _is_made_up(value):
            self._values[_plain(value)] = self._name(value)
            return f"{self._name(value)} = {text}"
        self._values.setdefault(_plain(value), text)
        return _Value(text) if known in (None, text) else f"{text} = {known}"

    def _operand(self, operand: atoms.Operand) -> str:
        if isinstance(operand, atoms.Operation):
            return f"({self._operand(operand.left)} {operand.op} {self._operand(operand.right)})"
        if isinstance(operand, atoms.Function):
            arguments = [*map(self._operand, operand.arguments)]
            if operand.name == "case":
                branches = (
                    f"WHEN {test} THEN {then} " for test, then in zip(arguments[::2], arguments[1::2], strict=False)
                )
                return f"CASE {''.join(branches)}{f'ELSE {arguments[-1]} ' * (len(arguments) % 2)}END"
            if operand.name == "coalesce" and arguments[0].startswith("entity(") and len(arguments) == 2:
                return arguments[0]  # An entity always has a name, which is the node's own id if none is stored.
            if operand.name.isidentifier() and not operand.name.isupper():
                return f"{operand.name}({', '.join(arguments)})"
            return f"({f' {operand.name} '.join(arguments)})"
        if isinstance(operand, str):
            return self._values.get(_plain(operand), "?")
        terms = [f"{'+' if sign > 0 else '-'} {self._name(edge)}.t" for sign, edge in operand.edges]
        return " ".join([*terms, *[f"{operand.offset_ms:+}ms"] * bool(operand.offset_ms)]).removeprefix("+ ")

    def _name(self, var: str) -> str:
        return write_name(_shown(var))


def _plain(var: str) -> str:
    """A guide's variable is shown as the subpattern's own."""
    return var.removeprefix(GUIDE)


def _shown(var: str) -> str:
    """Unnamed nodes are numbered, to show where edges meet."""
    if not syntax.is_named(_plain(var)):
        return "_" + "".join(filter(str.isdigit, var))
    return _plain(var)[1:].split()[0] if _is_made_up(var) else _plain(var)


def _is_made_up(var: str) -> bool:
    """Whether lowering named it, and not the rule."""
    return _plain(var).startswith("\1")
