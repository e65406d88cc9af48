"""From a `MODEL` line to a predicate. Its kind is built in or installed: a rule file never names code to run.

Each kind is imported when a rule file first uses it, because scipy and networkx would slow every start.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from stream_engine.core.matching.predicates import Predicate
from stream_engine.errors import InputError, RuleError, did_you_mean
from stream_engine.language.parser import parse_rules
from stream_engine.language.paths import parse_path
from stream_engine.language.reading import decode_rules
from stream_engine.language.syntax import Constant, Model
from stream_engine.language.tokens import tokens
from stream_engine.learning.models.frozen import Frozen, Scorer
from stream_engine.learning.models.pinning import digest, read_pinned

if TYPE_CHECKING:
    from stream_engine.learning.models.links import LinkModel

ENTRY_POINTS = "stream_engine.models"
DEFAULT_THRESHOLD = 0.5

_link_models: WeakValueDictionary[str, "LinkModel"] = WeakValueDictionary()
"""By hash, so that all the graphs of a worker share one copy."""


def load_model(model: Model, folder: Path) -> Predicate:
    """Raises `RuleError` at the model's place. Its `file` is relative to `folder`."""
    with _errors_at(model):
        return _BUILT_IN.get(model.kind, _plug_in)(model, _arguments(model, folder))


def pin_models(text: str, folder: Path, source: str = "<rules>") -> str:
    """Check that the models of a rule text load, and add the `sha256` of each `file` that lacks it."""
    models = parse_rules(text, source).models
    pieces = re.split(r"(\r\n?|\n)", text)  # Lines, with their ends between them.
    for model in reversed(models):
        with _errors_at(model, source):
            pinned = _pinned(model, folder)
            load_model(pinned, folder)
        if pinned != model:
            line, column = dict(model.arguments)["file"].place
            written = pieces[2 * line - 2]
            end = column - 1 + len(next(tokens(written[column - 1 :], set)).text)
            pieces[2 * line - 2] = f"{written[:end]}, sha256 = '{pinned.arguments[-1][1].value}'{written[end:]}"
    return "".join(pieces)


def declare_model(path: Path, folder: Path, name: str = "m") -> Model:
    """The pinned `MODEL` line of a trained link predictor, for a rule file in `folder`."""
    from stream_engine.learning.models.links import LinkModel

    data = path.read_bytes()
    try:
        kind = LinkModel.from_bytes(data).embeddings.kind
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    file = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return Model(name, kind, (("file", Constant(file)), ("sha256", Constant(digest(data)))))


@contextmanager
def _errors_at(model: Model, source: str = "<rules>") -> Iterator[None]:
    try:
        yield
    except RuleError as error:
        raise RuleError(error.reason, source, *model.place) from error
    except (InputError, OSError) as error:
        raise RuleError(f"Model `{model.name}`: {error}", source, *model.place) from error


def _pinned(model: Model, folder: Path) -> Model:
    arguments = dict(model.arguments)
    if "file" not in arguments or "sha256" in arguments:
        return model
    return replace(model, arguments=(*model.arguments, ("sha256", Constant(digest(_arguments(model, folder)["file"])))))


def _arguments(model: Model, folder: Path) -> dict[str, Any]:
    """The model's arguments, with the bytes of `file` in place of its name, and without `sha256`."""
    arguments: dict[str, Any] = {key: constant.value for key, constant in model.arguments}
    sha256 = arguments.pop("sha256", None)
    if isinstance(arguments.get("file"), str):
        arguments["file"] = read_pinned(folder / arguments["file"], sha256)
    elif "file" in arguments or sha256 is not None:
        raise InputError("Give `file` a path in quotes.")
    return arguments


def _pathsim(model: Model, arguments: Mapping[str, Any]) -> Predicate:
    from stream_engine.questions.similarity.predicate import PathSim

    return PathSim(parse_path(arguments["path"]), arguments.get("threshold", DEFAULT_THRESHOLD))


def _rule_set(model: Model, arguments: Mapping[str, Any]) -> Predicate:
    from stream_engine.learning.models.temporal import RuleModel

    if "file" not in arguments:
        raise InputError("`rules` needs a file, as in `rules(file = 'mined.rules')`.")
    source = str(dict(model.arguments)["file"].value)
    try:
        rules = parse_rules(decode_rules(arguments["file"], source), source)
    except RuleError as error:
        # Its reason would quote the file, which whoever sent the rules may have no right to read.
        raise InputError(f"{source} has a fault at line {error.line}. `stream-engine check` explains it.") from None
    return RuleModel(rules, model.reads, arguments.get("threshold", DEFAULT_THRESHOLD))


def _link_predictor(model: Model, arguments: Mapping[str, Any]) -> Predicate:
    from stream_engine.learning.models.links import LinkModel

    if set(arguments) != {"file"}:
        raise InputError(f"`{model.kind}` takes `file` and perhaps `sha256`, as in `{model.kind}(file = 'model.npz')`.")
    sha256 = digest(arguments["file"])
    predictor = _link_models[sha256] = _link_models.get(sha256) or LinkModel.from_bytes(arguments["file"])
    if predictor.embeddings.kind != model.kind:
        raise InputError(f"The file was trained as `{predictor.embeddings.kind}`. Write that, not `{model.kind}`.")
    return Frozen(model.name, predictor)


def _plug_in(model: Model, arguments: Mapping[str, Any]) -> Predicate:
    installed = entry_points(group=ENTRY_POINTS)
    if model.kind not in installed.names:
        kinds = sorted({*_BUILT_IN, *installed.names})
        remedy = did_you_mean(model.kind, kinds) or f" Use one of {', '.join(kinds)}, or install its plug-in."
        raise InputError(f"`{model.kind}` is not a kind of model.{remedy}")
    try:
        scorer = installed[model.kind].load()(**arguments)
    except Exception as error:
        raise InputError(f"The plug-in `{model.kind}` failed to load: {error!r}. Check its arguments.") from error
    if not isinstance(scorer, Scorer):
        raise InputError(f"The plug-in `{model.kind}` must return an object with the methods `score` and `threshold`.")
    return Frozen(model.name, scorer)


_BUILT_IN: dict[str, Callable[[Model, Mapping[str, Any]], Predicate]] = {
    "complex": _link_predictor,
    "simple": _link_predictor,
    "pathsim": _pathsim,
    "rules": _rule_set,
}
