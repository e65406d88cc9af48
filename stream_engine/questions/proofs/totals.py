"""The terms that a combined value is made of."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec import UNSET

from stream_engine.language.literals import write_name
from stream_engine.language.printer import format_expression
from stream_engine.questions.facts import Json, Occurrence, Setting
from stream_engine.questions.matches import Match
from stream_engine.questions.proofs.answers import Check
from stream_engine.questions.proofs.support import shown
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way


@dataclass(frozen=True, eq=False)
class Term:
    """A match, with the terms that it gives and no earlier one has."""

    way: Way
    match: Match
    values: Json


def terms_of(view: View, ways: list[Way]) -> Iterator[Term]:
    """If all terms are missing, one match shows that the group is there."""
    seen, bare = set[object](), None
    for way in ways:
        for match in way.matches(view):
            new = {name: (identity, term) for name, identity, term in way.identities(match) if identity not in seen}
            seen.update(identity for identity, _ in new.values())
            bare = bare or Term(way, match, {})
            if new:
                yield Term(way, match, {name: shown(term) for name, (_, term) in new.items()})
    if bare and not seen:
        yield bare


def total_check(fact: Occurrence | Setting, terms: list[Term], is_whole: bool) -> Check:
    results = dict(fact.attrs) if isinstance(fact, Occurrence) else {fact.attr: fact.key}
    combined = terms[0].way.combined
    text = ", ".join(f"{write_name(name)} = {format_expression(value)}" for name, value in combined.items())
    count = sum(bool(term.values) for term in terms) if is_whole else UNSET
    values = {write_name(name): shown(results.get(name)) for name in combined}
    return Check(kind="aggregate", count=count, text=text, values=values)
