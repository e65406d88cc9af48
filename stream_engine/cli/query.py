"""`stream-engine query`: the matches of a pattern."""

from typing import Annotated

from pydantic import Field

from stream_engine.cli.asking import AskSettings, OptionalFiles, ask_service
from stream_engine.cli.console import warn
from stream_engine.cli.output import Output, OutputSettings
from stream_engine.errors import InputError
from stream_engine.settings import Argument, OptionalRules


class QuerySettings(AskSettings, OutputSettings):
    pattern: Annotated[str, Argument] = Field(description="MATCH paths, perhaps with LET, WHERE and RETURN.")
    files: OptionalFiles = Field(default_factory=list)
    rules: OptionalRules = Field(default=None, description="On files, rules whose deduced facts the pattern also sees.")
    param: list[str] = Field(
        default_factory=list, description="NAME=JSON gives the query's $NAME a value. Repeat it for more."
    )
    limit: int = Field(default=100, ge=1, description="The most rows to print.")


def main(settings: QuerySettings) -> None:
    """Print the matches of a pattern, from files or from a running service."""
    from stream_engine.language.parser import parse_query

    output, parameters = Output(settings), dict(map(_parameter, settings.param))
    asked = parse_query(settings.pattern, parameters)  # A slip should show before the files are read.
    if settings.files:
        from stream_engine.cli.graphs import load_graph
        from stream_engine.questions.inspector import Budget, Inspector, with_columns

        engine = load_graph(settings.files, settings, settings.rules, with_columns(asked))
        inspector = Inspector(engine, settings.times, Budget(settings.limit, settings.time_limit))
        answer = inspector.query(settings.pattern, parameters)
    else:
        body = {"pattern": settings.pattern, "limit": settings.limit} | (
            {"parameters": parameters} if parameters else {}
        )
        answer = ask_service(settings, "/api/query", body)
    with output:
        output.rows(answer["rows"], answer["columns"], times=[(name, "t") for name in answer["columns"]])
    if answer["truncated"] == "rows":
        warn(f"there are more than {settings.limit:,} matches. Raise --limit, or narrow the pattern.")
    elif answer["truncated"]:
        warn("the time was up before all matches were found. Narrow the pattern.")


def _parameter(text: str) -> tuple[str, object]:
    import msgspec

    name, _, value = text.partition("=")
    try:
        name.encode()
        return name.removeprefix("$"), msgspec.json.decode(value)
    except (ValueError, RecursionError):
        example = """Write it as in --param 'city="Leeds"' or --param least=5."""
        raise InputError(f"--param: {text[:60]!r} should be a name, `=` and a value in JSON. {example}") from None
