"""What the predictions of a rule say, apart from their nodes."""

from typing import Any, NamedTuple

from stream_engine.language.syntax import Assign, Attribute, Compare, Constant, Link, PredictRule, Require


class Predicted(NamedTuple):
    """A link, perhaps by a `model`. Or an attribute, which exists or is compared with a constant or an `other` one."""

    is_link: bool
    name: str
    op: str = "="
    constant: Constant | None = None
    other: str | None = None
    model: str | None = None

    @property
    def has_two_nodes(self) -> bool:
        return self.is_link or self.other is not None

    @property
    def attributes(self) -> list[str]:
        return [] if self.is_link else [self.name, *([self.other] if self.other else [])]

    @property
    def is_comparison(self) -> bool:
        """Whether it says more of an attribute than one of its values, or that it has one."""
        return self.op != "=" or self.other is not None

    def fact(self, first: Any, second: Any) -> dict[str, Any]:
        """As records have it. `second` is the other node, or else the constant's value."""
        if self.is_link:
            return {"src": first, "label": self.name, "dst": second} | ({"model": self.model} if self.model else {})
        fact = {"node": first, "attr": self.name} | ({"op": self.op} if self.is_comparison else {})
        return fact | ({"other": {"node": second, "attr": self.other}} if self.other else {"value": second})


def predicted(rule: PredictRule) -> Predicted:
    match rule.head:
        case Link(label=label, model=model):
            return Predicted(True, label, model=model)
        case Require(target):
            return Predicted(False, target.name)
        case Assign(target, Constant() as constant):
            return Predicted(False, target.name, "=", constant)
        case Compare(op, Attribute(name=name), Constant() as constant):
            return Predicted(False, name, op, constant)
        case Compare(op, Attribute(name=name), Attribute(name=other)):
            return Predicted(False, name, op, other=other)
    raise AssertionError("The parser lets no other head be predicted.")
