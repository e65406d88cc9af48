import numpy as np
import pytest

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.table import ANY, EVER, NOW, OLD, Table
from stream_engine.errors import LimitError


def table_of(bits):
    widths = {"label": lambda: 4, "src": lambda: bits}
    return Table({"label": np.int32, "src": np.int32, "t": np.int64}, widths)


@pytest.mark.parametrize("bits", [8, 40, 57], ids=["exact times", "coarse times", "one bit for time"])
@pytest.mark.parametrize("probes", [20, 700])
def test_lookups_equal_a_scan_through_appends_removals_and_compaction(bits, probes):
    random, table = np.random.default_rng(bits), table_of(bits)
    for batch in range(14):
        count = int(random.choice([3, 300, 3000]))
        times = np.where(random.random(count) < 0.1, TIMELESS, 7**batch + random.integers(-500, 500, count))
        table.append(count, label=random.integers(2, 5, count), src=random.integers(2, 60, count), t=times)
        table.remove(table.rows(OLD)[random.random(len(table.rows(OLD))) < 0.3])

        rows = table.rows(NOW)
        label, src, t = table.take(rows, "label", "src", "t")
        asked, middle = random.integers(1, 64, probes), random.choice(t, probes)
        low = np.where(random.random(probes) < 0.2, TIMELESS, middle - random.integers(-5, 200, probes))
        high = np.where(random.random(probes) < 0.2, FOREVER, middle + random.integers(0, 200, probes))
        candidates = table.lookup(("label", "src", "t"), (3, asked), probes, (low, high))
        inside = (label == 3) & (src == asked[:, None]) & (t >= low[:, None]) & (t <= high[:, None])
        wanted = [(probe, rows[i]) for probe, i in np.argwhere(inside).tolist()]

        assert sorted(zip(*candidates.expand(NOW), strict=True)) == wanted
        pieces = list(candidates.pieces(50))
        assert all(piece.total <= 50 for piece in pieces)
        assert sorted(pair for piece in pieces for pair in zip(*piece.expand(NOW), strict=True)) == wanted
        answered = np.zeros(probes, bool)
        candidates.mark_answered(NOW, answered)
        assert (answered == inside.any(axis=1)).all()
        table.end_step()
        table.end_batch(slack=0)


def test_a_row_that_goes_and_comes_back_is_no_change():
    table = table_of(8)
    rows = table.append(3, label=2, src=np.arange(3))
    table.end_step()
    table.remove(rows[:2])
    table.revive(rows[:1])
    assert [part.tolist() for part in table.changes()] == [[], [1]]
    assert (table.rows(NOW).tolist(), table.rows(EVER).tolist()) == ([0, 2], [0, 1, 2])
    table.end_step()
    assert (table.rows(EVER).tolist(), table.rows(ANY).tolist()) == ([0, 2], [0, 1, 2])
    table.revive(rows[1:2])
    assert [part.tolist() for part in table.changes()] == [[1], []]


def test_keys_too_wide_for_an_index_are_refused():
    table = table_of(60)
    table.append(1, label=2, src=2)
    with pytest.raises(LimitError, match="too many distinct nodes and labels"):
        table.lookup(("label", "src"), (2,), 1)
