"""The graph that some files leave behind, for commands that look at it as a whole."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from stream_engine.arrays import FOREVER
from stream_engine.cli.inputs import doubt_names, load_updates
from stream_engine.core.engine import GraphEngine, Options
from stream_engine.core.store.exporting import given_edges
from stream_engine.formats.files.vocabulary import QUERY
from stream_engine.language.files import RuleFiles
from stream_engine.language.reading import read_rules
from stream_engine.language.syntax import DeduceRule, Pattern, RuleSet
from stream_engine.learning.models import model_loader
from stream_engine.machine import now_ms
from stream_engine.settings import FileSettings


def load_graph(
    paths: Sequence[Path],
    settings: FileSettings,
    rule_file: Path | RuleFiles | None = None,
    query: Pattern | None = None,
) -> GraphEngine:
    """An engine that forgets nothing of the files, under the DEDUCE rules and the KEEP lines of `rule_file`."""
    rules = read_rules(rule_file) if rule_file else RuleSet()
    engine = GraphEngine(
        replace(rules, rules=tuple(rules.deduce_rules)),
        Options(graph=settings.graph, history_ms=FOREVER),
        load_model=model_loader(RuleFiles.of(rule_file).parent) if rule_file else None,
    )
    asked = [DeduceRule(QUERY, query, ())] if query else []
    readers = replace(engine.rules, rules=(*asked, *engine.rules.rules))
    updates = load_updates(paths, settings, readers)
    doubt_names(readers, updates)
    engine.apply(updates, now_ms=now_ms())
    return engine


def load_links(paths: Sequence[Path], settings: FileSettings) -> list[tuple[str, str, str]]:
    """The `(src, label, dst)` of each edge that the files insert and do not delete."""
    edges = given_edges(load_graph(paths, settings).graph)
    return cast(list[tuple[str, str, str]], list(zip(edges.src, edges.label, edges.dst, strict=True)))
