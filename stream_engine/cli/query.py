"""`stream-engine query`: the matches of a pattern."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from stream_engine.cli.asking import AskSettings, OptionalFiles, ask_service
from stream_engine.cli.console import warn
from stream_engine.cli.output import Output, OutputSettings
from stream_engine.settings import Argument


class QuerySettings(AskSettings, OutputSettings):
    pattern: Annotated[str, Argument] = Field(description="MATCH paths, perhaps with WHERE, and RETURN COUNT(*) AS n.")
    files: OptionalFiles = Field(default_factory=list)
    rules: Path | None = Field(default=None, description="On files, rules whose deduced facts the pattern also sees.")
    limit: int = Field(default=100, ge=1, description="The most rows to print.")


def main(settings: QuerySettings) -> None:
    """Print the matches of a pattern, from files or from a running service."""
    from stream_engine.language.parser import parse_query

    output = Output(settings)
    pattern = parse_query(settings.pattern).pattern  # A slip should show before the files are read.
    if settings.files:
        from stream_engine.cli.graphs import load_graph
        from stream_engine.questions.inspector import Budget, Inspector

        engine = load_graph(settings.files, settings, settings.rules, pattern)
        answer = Inspector(engine, settings.times, Budget(settings.limit, settings.time_limit)).query(settings.pattern)
    else:
        answer = ask_service(settings, "/api/query", {"pattern": settings.pattern, "limit": settings.limit})
    with output:
        output.rows(answer["rows"], answer["columns"], times=[(name, "t") for name in answer["columns"]])
    if answer["truncated"] == "rows":
        warn(f"there are more than {settings.limit:,} matches. Raise --limit, or narrow the pattern.")
    elif answer["truncated"]:
        warn("the time was up before all matches were found. Narrow the pattern.")
