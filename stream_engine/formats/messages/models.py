"""The shape of an update message, and its limits."""

import sys
from typing import Annotated, Final, Literal, TypeAlias

from msgspec import Meta, Struct

DEFAULT_GRAPH = "default"

MAX_MESSAGE_BYTES: Final = 16 * 2**20
MAX_NAME_CHARS = 1024
"""The longest id, label or attribute name."""
MAX_GRAPH_CHARS = 200
MAX_TEXT_CHARS: Final = 65_536
"""The longest attribute value."""
MAX_ATTRS = 1000
MAX_ELEMENTS = 1000
"""Of an attribute that is an array."""
MAX_FURTHER_LABELS = 100

Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_CHARS)]
GraphName: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_GRAPH_CHARS)]
Finite: TypeAlias = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Element: TypeAlias = (
    Annotated[str, Meta(max_length=MAX_TEXT_CHARS)] | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | Finite
)
AttrValue: TypeAlias = Element | bool | Annotated[list[Element], Meta(max_length=MAX_ELEMENTS)] | None


class Update(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """An edge (src, label, dst), a node (node), or a tick (op, t). A field that is null counts as left out."""

    op: Literal["insert", "delete", "tick"] | None = None
    graph: GraphName | None = None
    src: Name | int | None = None
    label: Name | int | None = None
    dst: Name | int | None = None
    t: str | int | Finite | None = None
    id: Name | int | None = None
    src_label: Name | int | None = None
    dst_label: Name | int | None = None
    node: Name | int | None = None
    attrs: Annotated[dict[Name, AttrValue], Meta(max_length=MAX_ATTRS)] | None = None
    labels: Annotated[list[Name | int], Meta(max_length=MAX_FURTHER_LABELS)] | None = None
