"""How values flow through a body: what each is made from, and which of them a match cannot do without."""

from collections.abc import Iterable
from typing import TypeAlias

from msgspec.structs import replace

from stream_engine.language import atoms
from stream_engine.language.atoms import Aggregated, Body, Equation, FieldAtom, Folded, IdAtom, Operand, ValueAtom

Maker: TypeAlias = ValueAtom | FieldAtom | IdAtom | Equation | Aggregated | Folded
"""An atom that gives a value."""


def makers(body: Body, last: Maker) -> list[Maker]:
    """An atom, and those of the body that make its inputs, however indirectly."""
    first_of = {atom.value: atom for atom in reversed(body) if isinstance(atom, Maker) and atom != last}
    found = [last]
    for maker in found:
        found += (first_of.pop(var) for var in sorted(atoms.variables(maker) - {maker.value}) if var in first_of)
    return found


def subjects(chain: Iterable[Maker]) -> frozenset[str]:
    """What some atoms read but do not make: nodes, edges and constants."""
    listed = list(chain)
    return frozenset[str]().union(*map(atoms.variables, listed)).difference(maker.value for maker in listed)


def tightened(body: Body) -> Body:
    """The body, with no atom optional whose value a match needs anyway. Such an atom can be joined on."""
    if not any(getattr(atom, "is_optional", False) for atom in body):
        return body
    needed, tight = set[str](), list[atoms.Atom]()
    for atom in reversed(body):  # A value is made before it is used.
        if isinstance(atom, Maker) and not isinstance(atom, IdAtom) and atom.is_optional and atom.value in needed:
            atom = replace(atom, is_optional=False)
        needed.update(_needs(atom))
        tight.append(atom)
    return tuple(reversed(tight))


def _needs(atom: atoms.Atom) -> list[str]:
    match atom:
        case Equation(operand=operand, is_optional=False):
            return _strict_inputs(operand)
        case atoms.Inequality(_, left, right):
            return _strict_inputs(left) + _strict_inputs(right)
    return []


def _strict_inputs(operand: Operand) -> list[str]:
    """The variables without which an operand is missing."""
    match operand:
        case atoms.Operation(_, left, right):
            return _strict_inputs(left) + _strict_inputs(right)
        case atoms.Function(_, arguments, skips_missing):
            return [] if skips_missing else [var for argument in arguments for var in _strict_inputs(argument)]
    return atoms.inputs(operand)


def steps(operand: Operand) -> list[str]:
    """The functions in an operand, and its operations on the values of a cycle."""
    match operand:
        case atoms.Operation(op, left, right, is_cyclic):
            return [op] * is_cyclic + steps(left) + steps(right)
        case atoms.Function(name, arguments):
            return [name, *(step for argument in arguments for step in steps(argument))]
    return []
