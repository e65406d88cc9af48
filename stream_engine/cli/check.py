"""`stream-engine check`."""

from typing import Annotated

from pydantic import Field

from stream_engine.cli.console import write
from stream_engine.language.files import Origins
from stream_engine.settings import Argument, Rules, Settings

HAS_WARNINGS = 1


class CheckSettings(Settings):
    rules: Annotated[Rules, Argument] = Field(description="Rule files, or folders of them. They are checked as one.")
    plan: bool = Field(default=False, description="Show the plans that the engine runs for each rule.")
    strict: bool = Field(default=False, description="Exit with 1 if there is a warning.")


def main(settings: CheckSettings) -> int:
    """Check rules, with no data.

    Shows its strata and which events it keeps forever. Warns of rules that can never fire, conflict, are implied by
    others or fulfil their own predictions, and of patterns that would explode. A comment such as
    `// allow(hub)` above a rule silences that warning for it.
    """
    from stream_engine.cli.check_text import plans, report
    from stream_engine.core.engine import GraphEngine
    from stream_engine.language.reading import read_rules
    from stream_engine.language.reasoning.allowing import Allowances
    from stream_engine.language.reasoning.hazards import hazards
    from stream_engine.language.reasoning.logic import logical_findings
    from stream_engine.learning.models import model_loader

    rules = read_rules(settings.rules)
    if rules.models:
        from stream_engine.learning.models.loading import pin_models

        pin_models(rules.text, settings.rules.parent, rules.source)  # Each must load, as it would in `serve`.
    allowed = Allowances(rules)
    findings = sorted(allowed.remaining([*logical_findings(rules), *hazards(rules)]) + allowed.faults)
    planned = plans(GraphEngine(rules, load_model=model_loader(settings.rules.parent))) if settings.plan else []
    reported = map(Origins(rules.text, rules.source).message, report(rules, findings))
    write("".join(f"{line}\n" for line in [*planned, *reported]).encode(errors="backslashreplace"))
    return HAS_WARNINGS if findings and settings.strict else 0
