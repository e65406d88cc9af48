"""RDF as messages. IRIs are kept whole, as their last parts are not unique."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import blake2b
from io import TextIOWrapper
from pathlib import Path
from typing import Any, BinaryIO

from stream_engine.errors import InputError, missing_extra
from stream_engine.language.limits import MAX_NAME_LENGTH
from stream_engine.language.syntax import Value

try:
    from pyoxigraph import BlankNode, DefaultGraph, Literal, NamedNode, RdfFormat, parse
except ModuleNotFoundError as error:
    raise missing_extra("Reading RDF", "rdf", error) from None

_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
_XSD = "http://www.w3.org/2001/XMLSchema#"
_SIZED = ("long", "int", "short", "byte")
_SIGNED = ("positive", "negative", "nonPositive", "nonNegative")
_INTEGERS = ("integer", *_SIZED, *(f"unsigned{size.title()}" for size in _SIZED), *(f"{s}Integer" for s in _SIGNED))
_READERS: dict[str, Callable[[str], int | float]] = {
    **{_XSD + name: int for name in _INTEGERS},
    **{_XSD + name: float for name in ("decimal", "float", "double")},
    _XSD + "boolean": {"true": True, "1": True, "false": False, "0": False}.__getitem__,
}


def read_rdf(
    stream: BinaryIO, name: str, label: str | None, suffix: str = "nt"
) -> Iterator[tuple[int, dict[str, Any]]]:
    """`suffix` is the usual one of the syntax. Every edge has its predicate as its label, whatever `label` is."""
    syntax = RdfFormat.from_extension(suffix)
    assert syntax is not None
    triples, text = _Triples(name), TextIOWrapper(stream, "utf-8-sig", newline="")
    try:
        for quad in parse(text, syntax, base_iri=Path(name).absolute().as_uri()):
            named = {} if isinstance(quad.graph_name, DefaultGraph) else {"graph": triples.node(quad.graph_name)}
            for message in triples.messages(named.get("graph"), quad.subject, quad.predicate.value, quad.object):
                yield 1, message | named
    except SyntaxError as error:
        place = f"{name}:{error.lineno}" if error.lineno else name
        raise InputError(f"{place}: not {syntax.name}: {error.msg.rstrip('.')}. Mend it, or export it again.") from None
    except UnicodeDecodeError:
        raise InputError(f"{name}: not UTF-8, which {syntax.name} must be. Save it in UTF-8.") from None
    finally:
        if not stream.closed:
            text.detach()  # The stream is the caller's to close.


class _Triples:
    """A node has one label and one value of an attribute, so this remembers which are taken."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._blanks: dict[str, str] = {}
        self._typed: set[tuple[str | None, str]] = set()
        self._firsts: dict[tuple[str | None, str, str], Literal] = {}

    def node(self, term: object) -> str:
        """Blank nodes belong to their file. They are numbered, as the parser names those of `[]` at random."""
        if isinstance(term, BlankNode):
            return self._blanks.setdefault(term.value, f"_:{self._file}#{len(self._blanks) + 1}")
        if not isinstance(term, NamedNode):
            raise InputError(f"{self._file}: a triple is about another triple (RDF-star). Give that one an IRI.")
        return term.value

    def messages(self, graph: str | None, subject: object, predicate: str, target: object) -> Iterator[dict[str, Any]]:
        src = self.node(subject)
        if not isinstance(target, Literal):
            dst = self.node(target)
            if predicate == _TYPE and isinstance(target, NamedNode) and (graph, src) not in self._typed:
                self._typed.add((graph, src))
                yield {"node": src, "label": dst}
            yield {"src": src, "label": predicate, "dst": dst}
            return
        name = f"{predicate}@{target.language}" if target.language else predicate
        first = self._firsts.setdefault((graph, src, name), target)
        if first == target:
            yield {"node": src, "attrs": {name: _value(target)}}
            return
        for literal in (first, target):  # Inserting the first again changes nothing.
            dst = text if len(text := str(literal)) <= MAX_NAME_LENGTH else f'"{blake2b(text.encode()).hexdigest()}"'
            yield {"node": dst, "attrs": {"value": _value(literal)}}
            yield {"src": src, "label": name, "dst": dst}


def _value(literal: Literal) -> Value:
    """What is not of its type, or is too large for an attribute, stays text."""
    with suppress(KeyError, ValueError):
        value = _READERS[literal.datatype.value](literal.value.strip())
        if math.isfinite(value) if isinstance(value, float) else -(2**63) <= value < 2**63:
            return value
    return literal.value
