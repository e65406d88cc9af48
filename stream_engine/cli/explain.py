"""`stream-engine explain`: why a record holds, or what ended it."""

import shlex
import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from stream_engine.cli.asking import AskSettings, NoService, OptionalFiles, ask_service
from stream_engine.cli.console import note, warn, write, write_json
from stream_engine.errors import InputError
from stream_engine.settings import Argument, BatchSettings, EngineSettings, OptionalRules

if TYPE_CHECKING:
    from stream_engine.core.engine import GraphEngine

Json = dict[str, Any]


class ExplainSettings(AskSettings, EngineSettings, BatchSettings):
    record: Annotated[str, Argument] = Field(
        description="A record as it was published; - for one on stdin; 'SRC LABEL DST' for a link; or 'NODE ATTR'."
    )
    files: OptionalFiles = Field(default_factory=list)
    rules: OptionalRules = Field(default=None, description="On files, the rule file.")
    limit: int = Field(default=200, ge=1, description="On files, the most derivations in a proof.")
    output: Literal["text", "json"] = Field(default="text", description="A tree to read, or the steps as JSON.")


def main(settings: ExplainSettings) -> int:
    """Show the proof of an association, a prediction, an alert or a violation, down to given facts.

    For an invalidation, a retraction or a clearing, show the former proof and the updates that undid it. To explain
    a record of `run`, give the same files and settings.
    """
    from stream_engine.cli.proof_text import describe

    record = _read_record(settings.record)
    if isinstance(record.get("graph"), str):
        settings = settings.model_copy(update={"graph": record["graph"]})
    rejected: list[Json] = []
    answer = _ask_files(settings, record, rejected) if settings.files else _ask_service(settings, record)
    if settings.output == "json":
        write_json(answer)
    else:
        write("".join(f"{line}\n" for line in describe(answer)).encode())
    if answer["proof"]["truncated"] or answer.get("truncated"):
        warn("the explanation is cut short. Explain a fact that it leaves open to go on from there.")
    return 1 if rejected else 0


def _read_record(text: str) -> Json:
    import msgspec

    try:
        if text == "-" and sys.stdin:
            text = sys.stdin.buffer.readline().decode()
        if text.lstrip().startswith("{"):
            return msgspec.json.decode(text, type=Json)
        text.encode()
        words = shlex.split(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"RECORD cannot be read: {error}. Quote it, and put odd ids in double quotes.") from None
    fields = {2: ("node", "attr"), 3: ("src", "label", "dst")}.get(len(words))
    if not fields:
        raise InputError("RECORD should be a record in JSON, 'SRC LABEL DST' or 'NODE ATTR', in quotes.")
    return {"fact": dict(zip(fields, words, strict=True))}


def _ask_service(settings: ExplainSettings, record: Json) -> Json:
    """A raised alert has its evidence with it, which serves where there is no service."""
    try:
        return ask_service(settings, "/api/explain", record)
    except NoService as error:
        if not (record.get("kind") == "alert" and record.get("evidence")):
            raise
        from stream_engine.questions.inspector import explain_alone

        answer = explain_alone(record, settings.times)
        warn(f"{error} This is the evidence that the record itself holds.")
        return answer


def _ask_files(settings: ExplainSettings, record: Json, rejected: list[Json]) -> Json:
    """Run the files up to the record's batch, or to their end if it has none. Some of the `rejected` are listed."""

    from msgspec import to_builtins

    from stream_engine.cli.inputs import stream_batches
    from stream_engine.core.engine import GraphEngine
    from stream_engine.formats.files.loading import describe
    from stream_engine.language.reading import read_rules
    from stream_engine.learning.models import model_loader
    from stream_engine.questions.inspector import Budget, explain_in_batch

    if settings.rules is None:
        raise InputError("On files, `explain` needs --rules.")
    rules, budget = read_rules(settings.rules), Budget(settings.limit, settings.time_limit)
    loader = model_loader(settings.rules.parent)
    engine = GraphEngine(rules, settings.engine_options(settings.graph), load_model=loader)
    for batch in stream_batches(settings.files, settings, settings.batch_size, rules, all_columns=True):
        if batch.rejected:
            rejected.append(batch.rejected[0])
            note(describe(rejected[-1]))
        if updates := batch.updates.get(settings.graph):
            if record.get("batch") == engine.batch + 1:
                found = explain_in_batch(engine, updates, record, settings.times, budget, now_ms=batch.arrival_ms)
                answer: Json = to_builtins(found)
                return answer
            engine.apply(updates, now_ms=batch.arrival_ms)
    if not engine.batch:
        raise InputError(f"The files have no update of the graph {settings.graph!r}. Check them, and --graph.")
    return _at_the_end(engine, settings, record)


def _at_the_end(engine: "GraphEngine", settings: ExplainSettings, record: Json) -> Json:
    from stream_engine.questions.inspector import ENDINGS, Budget, Inspector

    if record.get("status") in ENDINGS or record.get("batch") not in (None, engine.batch + 1):
        raise InputError(
            f"The record's `batch` should be one of the {engine.batch:,} that the files make. "
            "Give the files and the --batch-size that produced it."
        )
    if record.get("batch"):  # The batch after the last is that of `run --finish`.
        engine.finish()
    inspector = Inspector(engine, settings.times, Budget(settings.limit, settings.time_limit))
    return {"proof": inspector.explain(record), "as_of": None}
