import numpy as np

from stream_engine.arrays import FOREVER
from stream_engine.learning.forecasting.history import History
from tests.learning.forecasting.worlds import edge, updates


def test_keys_do_not_overflow_the_narrow_columns():
    count = 47_000  # Its square has more than 31 bits.
    history = History.of(updates([edge(f"n{n}", "next", f"n{n + 1}", n / 1000) for n in range(count)]))
    last = np.array([len(history.node) - 1], np.int32)
    node, other = history.node[last], history.other[last]
    assert history.links_between(node, other).step == last
    assert history.by_node.between(node, 0, FOREVER).step == last
    assert history.by_slot.between(history.slot(node, history.role[last]), 0, FOREVER).step == last
    assert history.next_on_link(last, np.array([0]))[1] == history.t_ms[last]
