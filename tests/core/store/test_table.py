from random import Random

import pytest

from stream_engine.arrays import TIMELESS
from stream_engine.core.store.index import BY_DST, BY_SRC, BY_TIME
from stream_engine.core.store.rows import BEFORE, NOW, RANK
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import UNKNOWN, Symbols


def times_in(table, by, key, low_ms, high_ms):
    index, found = table.index(by), []
    row = index.seek(key, high_ms)
    while row and table.time(row) >= low_ms:
        if table.mark(row) & NOW and (by == BY_TIME or (table.src(row), table.dst(row))[by] == key):
            found.append(table.time(row))
        row = index.older(row)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_a_window_is_one_stretch_of_a_chain_through_disorder_deletes_and_moves(seed):
    random, store = Random(seed), Store()
    table = store.table("p")
    for _ in range(14):
        for _ in range(random.choice([3, 100, 1500])):
            t_ms = TIMELESS if random.random() < 0.1 else random.randrange(-500, 500)
            table.raise_row(table.add_edge(random.choice([2, 2, random.randrange(2, 900)]), 3, 0, t_ms, None, 0))
        share = random.choice([0.1, 0.9])
        for row in table.standing(True).tolist():
            if random.random() < share:
                table.lower_row(row)
        rows = [(table.src(row), table.time(row)) for row in table.standing(True).tolist()]
        store.end_step()
        store.end_batch()
        assert table.size <= 1.25 * len(rows) + 65
        for _ in range(10):
            low_ms = random.choice([TIMELESS, random.randrange(-500, 500)])
            high_ms, node = random.randrange(-500, 500), random.choice([2, *(src for src, _ in rows)])
            inside = sorted(((t, src) for src, t in rows if low_ms <= t <= high_ms), reverse=True)
            assert times_in(table, BY_SRC, node, low_ms, high_ms) == [t for t, src in inside if src == node]
            assert times_in(table, BY_DST, 3, low_ms, high_ms) == [t for t, _ in inside]
            assert times_in(table, BY_TIME, 0, low_ms, high_ms) == [t for t, _ in inside if t != TIMELESS]


def test_a_row_that_goes_and_comes_back_is_no_change():
    store = Store()
    table = store.table("p")
    rows = [table.add(node, 2, RANK) for node in (2, 3, 4)]
    for row in rows[:2]:
        table.raise_row(row)
    store.end_step()
    for change, row in zip([table.lower_row] * 2 + [table.raise_row] * 2, [*rows[:2], rows[0], rows[2]], strict=True):
        change(row)
    assert [[bool(table.mark(row) & view) for row in rows] for view in (BEFORE, NOW)] == [[1, 1, 0], [1, 0, 1]]


def test_symbols_behave_as_a_dict_that_hands_out_the_least_free_code():
    random, symbols, codes = Random(1), Symbols(), {}
    for step in range(6000):
        name = random.choice([str, int])(random.randrange(400))
        if random.random() < (0.7 if step % 3000 < 1000 else 0.02):
            codes.setdefault(name, min(set(range(2, len(codes) + 3)) - set(codes.values())))
            assert symbols.intern(name) == codes[name]
        elif name in codes:
            symbols.drop(codes.pop(name))
        assert symbols.code(name) == codes.get(name, UNKNOWN)
    assert {name: symbols.code(name) for name in codes} == codes
