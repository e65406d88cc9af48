"""Which rules must be held back, because events that they read were forgotten under earlier rules.

A missing event can only cost a rule results, unless the rule reads it where more can make a condition false or
change a value, or as an outcome. Only those reads hold a rule back. So all facts are true, though some may be missing,
and whatever negates or counts those is held back in turn.

No rule in force lets an event be forgotten that an unsealed trigger can reach. So a hold depends only on the rules and
on what has been forgotten, and is the same whenever it is worked out.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.language.atoms import ANY_LABEL, MERGED, Read, Relation
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.syntax import DeduceRule, Link, PredictRule, Rule, RuleSet
from stream_engine.language.timing import seal_ms


class Hold(NamedTuple):
    """A rule sleeps until the watermark is at `wake_ms`, and has no triggers before `from_ms`, which is no earlier."""

    from_ms: int = TIMELESS
    wake_ms: int = TIMELESS


FREE = Hold()


def holds(rules: RuleSet, forgotten_ms: Mapping[str | None, int]) -> dict[str, Hold]:
    """`forgotten_ms` has each label's latest forgotten event. `None` stands for labels that no rule names."""
    if not forgotten_ms:
        return {}
    gaps = _Gaps(rules, forgotten_ms)
    return {rule.name: hold for rule in rules.rules if (hold := gaps.of_rule(rule)) != FREE}


def remaining(hold: Hold, rule: Rule, watermark_ms: int) -> Hold:
    """What of a hold still makes a difference."""
    oldest_ms = watermark_ms - (0 if isinstance(rule, DeduceRule) else seal_ms(rule))
    return Hold(
        hold.from_ms if hold.from_ms > oldest_ms else TIMELESS,
        hold.wake_ms if hold.wake_ms > watermark_ms else TIMELESS,
    )


class _Gaps:
    """For each kind of read, the hold after which it misses nothing."""

    def __init__(self, rules: RuleSet, forgotten_ms: Mapping[str | None, int]) -> None:
        self._forgotten_ms, self._model_reads = forgotten_ms, rules.model_reads
        self._keeps_ms: dict[str | None, int] = {keep.label: keep.span_ms for keep in rules.keeps}
        self._deduced: dict[Relation, Hold] = {}
        while self._spread(rules):
            pass

    def of_rule(self, rule: Rule) -> Hold:
        form = lowered(rule)
        found = [self._of_read(read) for read in form.reads if read.sign < 1]
        shared = (
            head.conclusion.relation for head in form.heads if head.combined or head.conclusion.relation == MERGED
        )
        found += (self._deduced[relation] for relation in shared if relation)
        if isinstance(rule, PredictRule) and isinstance(rule.head, Link) and not rule.head.model:
            found.append(self._of_events(rule.head.label, rule.low_ms))
        return _longest(found)

    def _spread(self, rules: RuleSet) -> bool:
        """Let deduced facts be missing for as long as anything that they are made from. Say whether that was news."""
        before = self._deduced.copy()
        for head in (head for rule in rules.deduce_rules for head in lowered(rule).heads):
            if made := head.conclusion.relation:
                hold = _longest(map(self._of_read, head.reads))
                for relation in (made, ANY_LABEL) if made.kind == "label" and made != MERGED else (made,):
                    self._deduced[relation] = _longest([hold, self._deduced.get(relation, FREE)])
        return self._deduced != before

    def _of_read(self, read: Read) -> Hold:
        """A window with a start sees no deduced edge."""
        low_ms = read.window[0] if read.window else None
        found: list[Hold] = []
        for relation in relations(read, self._model_reads):
            if relation.kind == "label":
                labels = self._forgotten_ms if relation == ANY_LABEL else [relation.name]
                found += (self._of_events(label, low_ms) for label in labels)
            if low_ms is None:
                found.append(self._deduced.get(relation, FREE))
        return _longest(found)

    def _of_events(self, label: str | None, low_ms: int | None) -> Hold:
        """Forgotten events matter until the start of the window has passed them, or KEEP would have deleted them."""
        if label not in self._forgotten_ms:
            return FREE
        after_ms = self._forgotten_ms[label] + 1
        lapsed_ms = min(after_ms + self._keeps_ms[label], FOREVER) if label in self._keeps_ms else FOREVER
        if low_ms is not None and after_ms - low_ms <= lapsed_ms:
            return Hold(after_ms - low_ms)
        return Hold(lapsed_ms, lapsed_ms)


def _longest(some: Iterable[Hold]) -> Hold:
    return Hold(*map(max, zip(FREE, *some, strict=True)))
