"""`stream-engine similar`."""

import csv

from pydantic import Field

from stream_engine.cli.console import note, warn
from stream_engine.cli.output import Output, OutputSettings
from stream_engine.errors import InputError
from stream_engine.settings import Files, FileSettings, OptionalRules


class SimilarSettings(FileSettings, OutputSettings):
    files: Files
    node: str | None = Field(default=None, description="The node to find others like.")
    path: str | None = Field(default=None, description="How nodes are related, such as 'buys/^buys'.")
    top: int = Field(default=10, ge=1, description="How many results to print.")
    connector: list[str] = Field(default=[], description="A label of nodes that only join others (R-PathSim).")
    robust: bool = Field(default=False, description="Expand a simple path by the DEDUCE rules of --rules.")
    rules: OptionalRules = Field(default=None, description="A rule file, or a folder of them. May be repeated.")
    example: list[str] = Field(default=[], description="A pair SRC,DST to find others like, instead of --node.")
    max_length: int = Field(default=3, ge=1, le=4, description="The most steps in a path that joins an example.")


def main(settings: SimilarSettings) -> None:
    """Print the nodes most like --node along --path, or the pairs most like the --example pairs, best first.

    In a path, a/b is one edge after another, ^a goes against an edge, a|b takes either, a{1,3} repeats, [p] weighs a
    node by its walks of p, and [[p]] counts where p leads only once. With --rules, deduced edges count too.
    """
    from stream_engine.cli.graphs import load_graph
    from stream_engine.questions.similarity.queries import answer

    output = Output(settings)
    request = _by_example(settings) if settings.example else _by_node(settings)
    found = answer(load_graph(settings.files, settings, settings.rules), request)
    for text in found["notes"]:
        warn(text)
    weights = {entry["path"]: entry["weight"] for entry in found["paths"]}
    if settings.example or settings.robust:
        for path, weight in weights.items():
            note(f"{weight:.3f}  {path}")
    with output:
        if settings.example:
            pairs = [{**pair, "paths": {path: weights[path] for path in pair["paths"]}} for pair in found["pairs"]]
            output.rows(pairs, ["src", "dst", "score", "paths"])
        else:
            output.rows(found["nodes"], ["node", "score"])


def _by_node(settings: SimilarSettings) -> dict[str, object]:
    from stream_engine.language.paths import parse_path

    if settings.node is None or settings.path is None:
        raise InputError("Give --node and --path, as in --node ada --path 'buys/^buys', or else --example SRC,DST.")
    if settings.robust and not settings.rules:
        raise InputError("--robust expands the path by DEDUCE rules. Give them with --rules.")
    parse_path(settings.path)  # So that a slip shows before a large file is read.
    return {**settings.model_dump(include={"node", "path", "top", "robust"}), "connectors": settings.connector}


def _by_example(settings: SimilarSettings) -> dict[str, object]:
    if settings.node is not None or settings.path is not None or settings.connector or settings.robust:
        raise InputError("--example finds its own paths. Leave out --node, --path, --connector and --robust.")
    return {**settings.model_dump(include={"top", "max_length"}), "examples": list(map(_pair, settings.example))}


def _pair(text: str) -> list[str]:
    try:
        [[src, dst]] = csv.reader([text], skipinitialspace=True, strict=True)
    except (csv.Error, ValueError):
        raise InputError(
            f'--example {text!r} is not SRC,DST. Put an id with a comma in quotes: "Lee, A",bob.'
        ) from None
    return [src, dst]
