"""From a change inside a subpattern, that subpattern's own atoms *guide* the search out to those of the rule."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from stream_engine.core.matching.frames import Part
from stream_engine.core.matching.search import LOOSE
from stream_engine.language import atoms
from stream_engine.language.atoms import Atom, EdgeAtom, PathAtom, Read

GUIDE = "\2"
"""Starts the name that a variable has in a guide."""

_VARIABLES = {"var", "src", "dst", "node", "edge", "label", "value", "operand", "left", "right", "arguments"}


def guide_names(read: Read, constants: frozenset[str]) -> dict[str, str]:
    """New names for a subpattern's own variables, since it is matched again while its guides are bound."""
    if len(read.bodies) == 1:
        return {}
    outer = constants.union(*map(atoms.variables, read.bodies[0]))
    inner = (var for body in read.bodies[1:] for atom in body for var in atoms.variables(atom))
    return {var: GUIDE + var for var in inner if var not in outer}


def guides(read: Read, constants: frozenset[str]) -> list[Part]:
    """The atoms that hold wherever a change to what is read can matter, as far as they can be bound."""
    names, path, found = guide_names(read, constants), read.atom, list[Atom]()
    if isinstance(path, PathAtom):
        found += atoms.Gathered(path.src, path, False), atoms.Gathered(path.dst, path, True)
    walks = {atom.var for body in read.bodies for atom in body if isinstance(atom, PathAtom)}
    known = set(constants.union(*map(atoms.variables, read.bodies[0])) - walks)
    for atom in (atom for body in read.bodies[1:] for atom in body):
        if isinstance(atom, PathAtom):
            known.update((atom.src, atom.dst))
            found.append(atom.loosened())
        elif _can_guide(atom, known):
            known.update(atoms.variables(atom))
            found += [] if atom is read.atom and isinstance(atom, EdgeAtom) else [atom]
    return [Part.of(_renamed(atom, names), LOOSE) for atom in found]


def _can_guide(atom: Atom, known: set[str]) -> bool:
    match atom:
        case EdgeAtom() | atoms.NodeAtom() | atoms.IdAtom() | atoms.ValueAtom():
            return True
        case atoms.FieldAtom(edge):
            return edge in known
        case atoms.Equation(_, operand):
            return known.issuperset(atoms.inputs(operand))
        case atoms.Inequality() | atoms.Among() | atoms.Same():
            return known.issuperset(atoms.variables(atom))
    return False


def _renamed(part: Any, names: dict[str, str]) -> Any:
    """A guide or an operand, with other names for its variables."""
    if isinstance(part, atoms.TimeSum):
        return replace(part, edges=tuple((sign, names.get(edge, edge)) for sign, edge in part.edges))
    if isinstance(part, tuple):
        return tuple(_renamed(one, names) for one in part)
    if not isinstance(part, Struct):
        return names.get(part, part)
    return replace(
        part, **{f: _renamed(getattr(part, f), names) for f in _VARIABLES.intersection(part.__struct_fields__)}
    )
