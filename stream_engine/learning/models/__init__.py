"""Models that rules call as predicates: training them, storing them and loading them."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_engine.core.matching.predicates import Predicate
    from stream_engine.language.syntax import Model


def model_loader(folder: str | PathLike[str]) -> "Callable[[Model], Predicate]":
    """Loads models whose files lie in `folder`. That brings scipy, so it waits until a rule file has a model."""

    def load(model: "Model") -> "Predicate":
        from stream_engine.learning.models.loading import load_model

        return load_model(model, Path(folder))

    return load
