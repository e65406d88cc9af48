"""The columns that name things. One thing must not become two, nor two things one."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.names import ENDS, Column
from stream_engine.formats.tables.numbers import matches, only, replaced
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.table import Cells, Part
from stream_engine.formats.tables.typed import as_text

_WHOLE = r"^(-?\d+)\.0+$"


class Ids:
    """Among integers, `2.0` is `2`, unless the other end has `2.0` among other things."""

    def __init__(self, columns: Sequence[Column], fields: Mapping[str, int]) -> None:
        names = (*ENDS, "id", "src_label", "dst_label", "graph")
        self._columns = {name: (fields[name], columns[fields[name]]) for name in names if name in fields}
        self._integers = {*ENDS, "id"}
        self._with_point: set[str] = set()

    def see(self, part: Part) -> None:
        for name, (place, _) in self._columns.items():
            if (cells := part.columns[place]).type == pa.string() and name in (*ENDS, "id"):
                if name in self._integers and matches(cells, r"^(?:-?\d+(?:\.0+)?)?$").false_count:
                    self._integers.remove(name)
                if (
                    pc.ends_with(cells, "0").true_count
                    and matches(cells.filter(pc.match_substring(cells, ".")), _WHOLE).true_count
                ):
                    self._with_point.add(name)

    def read(self, part: Part) -> dict[str, Cells]:
        """A table of nodes has them in `src`."""
        found: dict[str, Cells] = {}
        for name, (place, column) in self._columns.items():
            cells, side = as_text(part.columns[place]), "src" if name == "node" else name
            kin = {*ENDS} if name in ENDS else {name}
            if name in self._with_point and self._with_point & kin <= self._integers:
                cells = replaced(cells, _WHOLE, r"\1")
            if name not in ENDS:
                cells = only(cells, pc.not_equal(cells, ""))
            elif column.space:
                cells = pc.binary_join_element_wise(column.space, cells, ":")
            if name in ENDS and column.kind:
                found[f"{side}_label"] = pa.repeat(column.kind, len(cells))
            found[side] = pc.coalesce(cells, found[side]) if side in found else cells
        return found


class Keys:
    """The values of columns such as `userId` and `movieId`, in all the tables of one command."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[str, set[str]]] = {}

    def see(self, table: str, name: str, cells: Cells, options: ReadOptions) -> None:
        values, key = set(cells.unique().drop_null().to_pylist()) - {""}, Column(name).key
        for other_key, (other, known) in self._seen.items():
            if other_key != key and (shared := values & known):
                ends = {"src": other, "dst": name}
                kinds = {end: f"{text}:{Column(text).key.removesuffix('id').title()}" for end, text in ends.items()}
                apart, same = (" ".join(options.flag(*pair) for pair in way.items()) for way in (kinds, ends))
                raise InputError(
                    f"{table}: {quoted(other)} and {quoted(name)} both hold {quoted(min(shared))}. "
                    f"If those are two things, set {apart}; if they are one, {same}."
                )
        self._seen.setdefault(key, (name, set()))[1].update(values)
