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
from stream_engine.formats.tables.verdicts import Verdicts

WHOLE = r"^(-?\d+)\.0+$"
IF_EMPTY = "Fill it, or remove the row if it holds totals or units."

_ROUNDED = r"^\d(?:\.\d+)?[eE]\+\d+$"
_GAP = r"^(?:NA|NaN|nan|None|<NA>)$"
"""As R and Python write no value among numbers."""


class Ids:
    """Among integers, `2.0` is `2`, unless the other end has `2.0` among other things."""

    def __init__(self, columns: Sequence[Column], fields: Mapping[str, int]) -> None:
        names = (*ENDS, "id", "src_label", "dst_label", "graph")
        self._columns = {name: (fields[name], columns[fields[name]]) for name in names if name in fields}
        self._integers = {*ENDS, "id"}
        self._with_digits: set[str] = set()
        self._with_point: set[str] = set()

    def see(self, part: Part) -> None:
        for name in self._columns.keys() & {*ENDS, "id"}:
            if pa.types.is_integer((cells := part.columns[self._columns[name][0]]).type):
                continue
            cells = as_text(cells)
            if name in self._integers:
                odd = cells.filter(pc.invert(matches(cells, r"^-?\d*$")))
                if matches(odd, f"{WHOLE}|{_ROUNDED}|{_GAP}").false_count:
                    self._integers.remove(name)
                if len(odd) and matches(cells, r"\d").true_count:
                    self._with_digits.add(name)
            if matches(cells.filter(pc.match_substring(cells, ".0")), WHOLE).true_count:
                self._with_point.add(name)

    def read(self, part: Part, is_tick: Cells, verdicts: Verdicts) -> dict[str, Cells]:
        """A table of nodes has them in `src`."""
        found: dict[str, Cells] = {}
        for name, (place, column) in self._columns.items():
            cells, side = as_text(part.columns[place]), "src" if name == "node" else name
            kin = {*ENDS} if name in ENDS else {name}
            if name in self._integers & self._with_digits and self._with_point & kin <= self._integers:
                verdicts.refuse(matches(cells, _ROUNDED), "the id {} may have lost digits. Save ids as text.", cells)
                cells = replaced(only(cells, pc.invert(matches(cells, _GAP))), WHOLE, r"\1")
            if name in ENDS:
                is_empty = pc.equal(cells, "")
                verdicts.skip(pc.and_not(cells.is_null(), is_tick))
                verdicts.refuse(pc.and_not(is_empty, is_tick), f"the cell for `{name}` is empty. {IF_EMPTY}")
                verdicts.refuse(pc.and_not(is_tick, is_empty), f"`{name}` does not belong here: a tick has only `t`.")
                cells = pc.binary_join_element_wise(column.space, cells, ":") if column.space else cells
                found |= {f"{side}_label": pa.repeat(column.kind, len(cells))} if column.kind else {}
            else:
                cells = only(cells, pc.not_equal(cells, ""))
            found[side] = pc.coalesce(cells, found[side]) if side in found else cells
        return found


class Keys:
    """What must agree among the tables of one command."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._values: dict[str, tuple[str, set[str]]] = {}
        self._ends: list[str] = []
        self._holds: dict[str, dict[bool, str]] = {}

    def see(self, table: str, columns: Mapping[str, Cells]) -> None:
        """The cells of a table's keys, such as `userId` and `movieId`, which may not share a value."""
        self._ends = [Column(name).key for name in columns] if len(columns) == 2 else self._ends
        for name, cells in columns.items():
            values, key = set(as_text(cells).unique().drop_null().to_pylist()) - {""}, Column(name).key
            for other_key, (other, known) in self._values.items():
                if other_key != key and (shared := values & known):
                    names = (name, other) if [key, other_key] == self._ends else (other, name)
                    raise InputError(f"{table}: {self._advice(*names, min(shared))}")
            self._values.setdefault(key, (name, set()))[1].update(values)

    def _advice(self, src: str, dst: str, shared: str) -> str:
        kinds = [f"{name}:{Column(name).key.removesuffix('id').title()}" for name in (src, dst)]
        apart, same = (" ".join(map(self._options.flag, ("src", "dst"), way)) for way in (kinds, (src, dst)))
        return (
            f"{quoted(src)} and {quoted(dst)} both hold {quoted(shared)}. If those are two things, and edges go from "
            f"the first to the second, set {apart}; if they are one, {same}."
        )

    def agree(self, table: str, name: str, is_number: bool) -> None:
        """An attribute that the rules only join on. As a number in one table, it would miss its text in another."""
        tables = self._holds.setdefault(name, {})
        tables[is_number] = table
        if len(tables) > 1:
            raise InputError(
                f"{quoted(name)} has numbers in {tables[True]}, and codes such as 007 in {tables[False]}. "
                f"Call the column `{name}:string` in the first, or `{name}:int` in the second."
            )
