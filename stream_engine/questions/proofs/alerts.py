"""An alert explained by the evidence in its own record, which needs no graph."""

from dataclasses import replace

from stream_engine.questions.facts import Json, Occurrence, Setting, Time
from stream_engine.questions.proofs.answers import Check, Proof, Step
from stream_engine.questions.proofs.claims import Alert, Claim, NodeAttribute
from stream_engine.questions.view import View


def from_evidence(claim: Claim, alert: Alert, at: Time) -> Proof:
    facts = [written for _, written in alert.evidence]
    text = f"the record holds {len(facts):,} of the facts that the rule read, as they were then"
    check = Check(kind="evidence", count=alert.evidence_count, text=text)
    first = Step("alert", None, claim.rule, {}, [*range(1, len(facts) + 1)], [check], at, values=dict(alert.values))
    return Proof([first, *(Step("evidence", fact) for fact in facts)], False)


def is_outdated(view: View, alert: Alert) -> bool:
    """Whether the graph no longer has all of the evidence, so that a match in it would tell another story."""
    return not all(_stands(view, fact, written) for fact, written in alert.evidence)


def _stands(view: View, fact: Occurrence | Setting | NodeAttribute, written: Json) -> bool:
    if not isinstance(fact, Occurrence):
        return isinstance(fact, Setting) and view.holds(fact)
    given = replace(fact, attrs=())
    return any(view.holds(edge) and view.edge_attrs(edge) == written.get("attrs", {}) for edge in (fact, given))
