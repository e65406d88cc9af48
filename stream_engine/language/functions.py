"""The functions that expressions may call: what each takes and gives. `core/matching/functions.py` computes them."""

from typing import Literal, NamedTuple, TypeAlias

from stream_engine.language.limits import MAX_OPERATORS

Kind: TypeAlias = Literal["number", "time", "text", "boolean", "node", "any"]


class Signature(NamedTuple):
    """The last `optional` arguments may be left out. One that `skips_missing` takes any number, of its one kind."""

    takes: tuple[Kind, ...]
    gives: Kind
    optional: int = 0
    skips_missing: bool = False

    @property
    def arities(self) -> range:
        most = MAX_OPERATORS if self.skips_missing else len(self.takes)
        return range(len(self.takes) - self.optional, most + 1)


FUNCTIONS: dict[str, Signature] = {
    **dict.fromkeys(("abs", "floor", "ceil", "sqrt", "ln", "log10"), Signature(("number",), "number")),
    "round": Signature(("number", "number"), "number", optional=1),
    **dict.fromkeys(("least", "greatest", "coalesce"), Signature(("any",), "any", skips_missing=True)),
    **dict.fromkeys(("lower", "upper", "trim", "version"), Signature(("text",), "text")),
    "size": Signature(("any",), "number"),
    "substring": Signature(("text", "number", "number"), "text", optional=1),
    "split_part": Signature(("text", "text", "number"), "text"),
    "replace": Signature(("text", "text", "text"), "text"),
    **dict.fromkeys(("edit_distance", "jaro_winkler"), Signature(("text", "text"), "number")),
    **dict.fromkeys(("toInteger", "toFloat"), Signature(("any",), "number")),
    "toString": Signature(("any",), "text"),
    "toBoolean": Signature(("any",), "boolean"),
    "time": Signature(("any",), "time"),
    **dict.fromkeys(("hour", "weekday"), Signature(("time", "text"), "number", optional=1)),
    "now": Signature((), "time"),
    "entity": Signature(("node",), "text"),
}
