"""Path expressions, which say how the nodes of a similarity query are related.

A tree is in a normal form: `^` stands only on labels, repeats are written out, and chains and choices are flat.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from stream_engine.errors import InputError, did_you_mean
from stream_engine.language.syntax import Constant

MAX_STEPS = 100
"""The most labels that an expression may hold once its repeats are written out."""
MAX_LENGTH = 2000
MAX_DEPTH = 20

_KEYS = {"pathsim": ("path", "threshold"), "rules": ("file", "sha256", "reads", "threshold")}
"""The kinds of model that follow the graph, and their arguments."""

_BARE_LABEL = r"[^\s\/^|(){}\[\],`*+?!]+"
_LABEL = rf"`(?:[^`]|``)+`|{_BARE_LABEL}"
_GRAMMAR = rf"""
    ?choice: chain ("|" chain)*
    ?chain: element ("/" element)*
    ?element: repeat | "^" repeat -> reverse
    ?repeat: primary | primary "{{" COUNT ["," COUNT] "}}" -> repeat
    ?primary: LABEL | "(" choice ")" -> group | "[" choice "]" -> brackets
    COUNT: /[0-9]+/
    LABEL: /{_LABEL}/
    %ignore /\s+/
"""


@dataclass(frozen=True)
class PathStep:
    """`a`, or `^a` against the direction of the edge."""

    label: str
    forward: bool = True


@dataclass(frozen=True)
class Chain:
    """`p/q`. With no parts, the walk stays where it is."""

    parts: "tuple[PathExpression, ...]"


@dataclass(frozen=True)
class Choice:
    """`p|q`."""

    options: "tuple[PathExpression, ...]"


@dataclass(frozen=True)
class Nest:
    """`[p]`: stay at a node, once for each walk of `p` that starts there."""

    inner: "PathExpression"


@dataclass(frozen=True)
class Skip:
    """`[[p]]`: go wherever `p` leads, once, however many walks lead there."""

    inner: "PathExpression"


PathExpression: TypeAlias = PathStep | Chain | Choice | Nest | Skip


def parts_of(path: PathExpression) -> tuple[PathExpression, ...]:
    return path.parts if isinstance(path, Chain) else (path,)


def options_of(path: PathExpression) -> tuple[PathExpression, ...]:
    return path.options if isinstance(path, Choice) else (path,)


def chain(paths: Iterable[PathExpression]) -> PathExpression:
    """The paths, one after another."""
    parts = tuple(part for path in paths for part in parts_of(path))
    return parts[0] if len(parts) == 1 else Chain(parts)


def choice(paths: Iterable[PathExpression]) -> PathExpression:
    """Any of the paths. Their order does not matter, and one that is repeated counts once."""
    options = sorted({option for path in paths for option in options_of(path)}, key=format_path)
    return options[0] if len(options) == 1 else Choice(tuple(options))


def reverse(path: PathExpression) -> PathExpression:
    """The same walks, from their last node to their first."""
    match path:
        case PathStep():
            return PathStep(path.label, not path.forward)
        case Chain():
            return chain(map(reverse, reversed(path.parts)))
        case Choice():
            return choice(map(reverse, path.options))
        case Nest():
            return path
        case Skip():
            return Skip(reverse(path.inner))


def steps(path: PathExpression) -> Iterator[PathStep]:
    """Every mention of a label."""
    match path:
        case PathStep():
            yield path
        case Nest() | Skip():
            yield from steps(path.inner)
        case Chain() | Choice():
            for part in path.parts if isinstance(path, Chain) else path.options:
                yield from steps(part)


def format_path(path: PathExpression) -> str:
    """Text that parses to `path`."""
    match path:
        case PathStep():
            name = path.label if re.fullmatch(_BARE_LABEL, path.label) else f"`{path.label.replace('`', '``')}`"
            return name if path.forward else f"^{name}"
        case Chain(()):
            return "_{0}"
        case Chain():
            return "/".join(_grouped(part, Choice) for part in path.parts)
        case Choice():
            return "|".join(map(format_path, path.options))
        case Nest():
            return f"[{_grouped(path.inner, Nest, Skip)}]"
        case Skip():
            return f"[[{format_path(path.inner)}]]"


def _grouped(path: PathExpression, *kinds: type) -> str:
    return f"({format_path(path)})" if isinstance(path, kinds) else format_path(path)


def parse_path(text: str) -> PathExpression:
    """Read a path expression, or raise `InputError`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The path has more than {MAX_LENGTH} characters. Shorten it.")
    try:
        path = _build(_parser().parse(text), depth=0)
    except UnexpectedInput as error:
        raise InputError(_explain(error, text)) from None
    if not any(steps(path)):
        raise InputError(f"The path {text!r} follows no edge. Repeat a label at least once.")
    return path


def model_reads(kind: str, arguments: Iterable[tuple[str, Constant]]) -> frozenset[str]:
    """The edge labels that the scores of a `MODEL` follow. Raises `InputError` if the arguments do not say."""
    if kind not in _KEYS:
        return frozenset()
    values, keys = {key: constant.value for key, constant in arguments}, _KEYS[kind]
    if unknown := sorted(values.keys() - set(keys)):
        raise InputError(f"`{kind}` takes {', '.join(keys)}; not `{unknown[0]}`.{did_you_mean(unknown[0], keys)}")
    if isinstance(values.get("threshold"), str | bool):
        raise InputError("`threshold` must be a number, such as 0.6.")
    if kind == "rules":
        # Which labels are needed is known only from the file, so it is loading that misses them.
        return frozenset(map(_label, re.findall(_LABEL, str(values.get("reads", "")))))
    if not isinstance(text := values.get("path"), str):
        raise InputError("`pathsim` needs a path in quotes, as in `pathsim(path = 'buys/^buys')`.")
    return frozenset(step.label for step in steps(parse_path(text)))


def _label(text: str) -> str:
    return text[1:-1].replace("``", "`") if text.startswith("`") else text


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="choice", parser="lalr")


def _build(tree: Tree[Any] | Token, depth: int) -> PathExpression:
    if isinstance(tree, Token):
        return PathStep(_label(str(tree)))
    depth += tree.data in ("group", "brackets")
    if depth > MAX_DEPTH:
        raise InputError(f"The path nests more than {MAX_DEPTH} deep. Simplify it.")
    first = tree.children[0]
    match tree.data:
        case "choice":
            return _bounded(choice(_build(child, depth) for child in tree.children))
        case "chain":
            return _bounded(chain(_build(child, depth) for child in tree.children))
        case "reverse":
            return reverse(_build(first, depth))
        case "repeat":
            bounds = [int(bound) for bound in tree.children[1:] if isinstance(bound, Token)]
            return _repeat(_build(first, depth), bounds[0], bounds[-1])
        case "brackets" if isinstance(first, Tree) and first.data == "brackets":
            return Skip(_build(first.children[0], depth))
        case "brackets":
            return Nest(_build(first, depth))
    return _build(first, depth)


def _repeat(path: PathExpression, least: int, most: int) -> PathExpression:
    if least > most:
        raise InputError(f"The repeat {{{least},{most}}} runs backwards. Write {{{most},{least}}}.")
    if not any(steps(path)):
        raise InputError("The path repeats a part that follows no edge. Remove that part.")
    # One repeat more than the limit is enough to be refused.
    counts = range(min(least, MAX_STEPS + 1), min(most, MAX_STEPS + 1) + 1)
    return _bounded(choice(_bounded(chain([path] * count)) for count in counts))


def _bounded(path: PathExpression) -> PathExpression:
    if sum(1 for _ in steps(path)) > MAX_STEPS:
        raise InputError(f"The path has more than {MAX_STEPS} steps once its repeats are written out. Shorten it.")
    return path


def _explain(error: UnexpectedInput, text: str) -> str:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return f"The path {text!r} ends too soon. A whole one looks like `buys/^buys`."
    position = error.pos_in_stream or 0
    remedy = (
        "Repeats need both bounds, as in `a{1,3}`."
        if text[position] in "*+?}" or text[:position].rstrip().endswith("{")
        else "Join labels with `/` or `|`, and put unusual ones in backticks."
    )
    return f"The path {text!r} has an unexpected {text[position]!r} at character {position + 1}. {remedy}"
