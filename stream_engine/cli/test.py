"""`stream-engine test`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from stream_engine.cli.console import write
from stream_engine.errors import InputError, RuleError, did_you_mean
from stream_engine.language.files import Origins
from stream_engine.settings import Argument, Duration, EngineSettings, Rules, Settings

if TYPE_CHECKING:
    from stream_engine.questions.testing.running import Failure

HAS_FAILURES = 1
_MOST_SHOWN = 5


class RuleTestSettings(Settings):
    rules: Annotated[Rules, Argument] = Field(description="Files of rules and tests, or folders of them.")
    only: list[str] = Field(default=[], description="The name of a test to run, in place of all. May be repeated.")
    lateness: Duration = Field(default="0", description=EngineSettings.model_fields["lateness"].description)
    history: Duration = Field(default="7d", description=EngineSettings.model_fields["history"].description)


def main(settings: RuleTestSettings) -> int:
    """Run the TEST statements of rule files, each on an empty graph.

    Exits with 0; with 1 if a test fails; with 2 if a file has a fault, or there is no test.
    """
    from stream_engine.cli.proof_text import printable
    from stream_engine.language.reading import read_rules
    from stream_engine.learning.models import model_loader
    from stream_engine.questions.testing.running import run, script_of

    rules = read_rules(settings.rules)
    if not rules.tests:
        raise InputError(f"{settings.rules}: there is no TEST. Write one, or name the files that have them too.")
    names, origins = [test.name for test in rules.tests], Origins(rules.text, rules.source)
    for name in (name for name in settings.only if name not in names):
        raise InputError(f"--only: there is no test `{name}`.{did_you_mean(name, names)}")
    options = EngineSettings(lateness=settings.lateness, history=settings.history).engine_options()
    loader, failed = model_loader(settings.rules.parent), 0
    try:
        scripts = [script_of(test, rules) for test in rules.tests if not settings.only or test.name in settings.only]
        for script in scripts:
            failures = run(script, rules, options, loader)
            failed += bool(failures)
            for failure in failures:
                place = origins.message(f"{rules.source}:{failure.step.place.line}")
                lines = [f"{place}: the test `{script.test.name}` fails.", *_lines(failure), ""]
                write("".join(f"{printable(line)}\n" for line in lines).encode())
    except RuleError as error:
        raise origins.error(error) from None
    write(f"{len(scripts) - failed:,} passed, {failed:,} failed.\n".encode())
    return HAS_FAILURES if failed else 0


def _lines(failure: "Failure") -> Iterator[str]:
    from stream_engine.cli.proof_text import describe
    from stream_engine.language.testing_text import format_step

    step, fact, standing, proof, watermark = failure
    yield f"  {format_step(replace(step, facts=(fact,)) if fact else step)}"
    if step.negated:
        yield "  But it holds:"
    else:
        yield "  Instead there is:" if standing else "  There is nothing like it."
    if proof and fact:
        standing = []  # The proof starts with it.
    yield from (f"    {_text(one)}" for one in standing[:_MOST_SHOWN])
    if len(standing) > _MOST_SHOWN:
        yield f"    and {len(standing) - _MOST_SHOWN:,} more"
    if proof:
        yield from (f"{'    ' if fact else '      '}{line}" for line in describe({"proof": proof}))
    if watermark is not None:
        yield f"  The watermark is at {_time(watermark)}."


def _text(found: dict[str, Any]) -> str:
    """A fact, or a record."""
    from msgspec import json

    from stream_engine.cli.proof_text import fact_text

    if "kind" not in found:
        return fact_text(found)
    words = [found["status"], found["kind"], found.get("rule"), fact_text(found["fact"]) if "fact" in found else None]
    if details := found.get("values") or (found["kind"] == "violation" and found.get("match")):
        words.append(json.format(json.encode(details), indent=0).decode())
    return " ".join(filter(None, [*words, f"at {_time(found['at'])}" if "at" in found else None]))


def _time(time: str | float) -> str:
    from stream_engine.language.literals import write_duration

    return time if isinstance(time, str) else write_duration(round(time * 1000))
