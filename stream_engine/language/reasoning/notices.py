"""What someone who starts the engine should know: likely slips, and which events it can never forget."""

from stream_engine.language.atoms import SAME_AS
from stream_engine.language.reasoning.allowing import Allowances
from stream_engine.language.reasoning.colons import missing_colons
from stream_engine.language.reasoning.findings import listing
from stream_engine.language.reasoning.labels import called_models
from stream_engine.language.syntax import DeduceRule, Link, Merge, Rule, RuleSet
from stream_engine.language.timing import retention

_MAX_NOTICES = 8


def startup_notices(rules: RuleSet) -> list[str]:
    """A few lines on labels that lack their colon, and on what is kept forever because of which rule."""
    found = Allowances(rules).remaining(missing_colons(rules))
    slips = [f"warning: {rules.source}:{line}:{column}: {text}" for (line, column), _, text in found]
    return [
        *_few(slips, "warning: More labels may lack a colon."),
        *_few(kept_forever(rules), "More events are kept forever."),
    ]


def _few(notices: list[str], more: str) -> list[str]:
    if len(notices) > _MAX_NOTICES:
        notices[_MAX_NOTICES - 1 :] = [f"{more} `stream-engine check` lists them all."]
    return notices


def kept_forever(rules: RuleSet) -> list[str]:
    """A sentence for each rule and reason. Labels with a `KEEP` are left out, as are those that cannot be sent."""
    needs = retention(rules)
    by_name = {rule.name: rule for rule in rules.rules}
    bounded = {keep.label for keep in rules.keeps}
    groups: dict[tuple[str, str], list[str | None]] = {}
    for label, name in needs.forever.items():
        if label not in bounded and (rules.inputs is None or label is None or label in rules.inputs):
            groups.setdefault((name, _reason(by_name[name], label, rules)), []).append(label)
    notices = [
        f"Events of {_labels(labels)} are kept forever, because rule `{name}` {reason}."
        for (name, reason), labels in groups.items()
    ]
    return notices + [
        f"Events that alone keep {f'a `{label}`' if label else 'a'} node in the graph are kept forever, "
        f"because rule `{name}` matches such nodes with no edge."
        for label, name in needs.lone_nodes.items()
    ]


def _labels(labels: list[str | None]) -> str:
    return "every label" if None in labels else listing(f":{label}" for label in labels)


def _reason(rule: Rule, label: str | None, rules: RuleSet) -> str:
    called = called_models(rule)
    for model in rules.models:
        if model.name in called and label in model.reads:
            return f"calls the model `{model.name}`, which reads them"
    if not isinstance(rule, DeduceRule):
        return "matches them with a window that has no start"
    merges = label == SAME_AS.name and any(isinstance(head, Merge) for head in rule.heads)
    if merges or any(isinstance(head, Link) and head.label == label for head in rule.heads):
        return "deduces such links"
    return "deduces from them"
