from stream_engine.core.store.exporting import given_edges, given_nodes
from tests.engines import delete, edge, engine_for, run


def labels_of(engine):
    nodes = given_nodes(engine.graph)
    return dict(zip(nodes.src, nodes.src_label, strict=True))


def test_a_node_that_loses_its_last_edge_in_mid_batch_loses_its_label():
    engine = engine_for("")
    run(engine, [edge("a", "p", "b", src_label="A", dst_label="B"), edge("b", "p", "c")])
    run(engine, [delete("a", "p", "b"), edge("a", "q", "b")])
    assert labels_of(engine) == {"a": None, "b": "B", "c": None}


def test_deletes_that_match_nothing_are_counted():
    engine = engine_for("")
    run(engine, [delete("a", "p", "b"), edge("a", "p", "b"), delete("a", "p", "b"), delete("a", "p", "b")])
    assert engine.stats().unmatched_deletes == 2


def test_occurrences_that_only_ids_tell_apart_are_found_by_id():
    engine = engine_for("")
    run(engine, (edge("a", "pays", "b", id=str(i)) for i in range(3000)))
    resent = [edge("a", "pays", "b", id=str(i), attrs={"n": 1}) for i in range(2950, 3050)]
    run(engine, [*resent, *(edge("a", "pays", "b", id=str(i), op="delete") for i in range(100))])
    edges = given_edges(engine.graph)
    assert dict(zip(edges.id, edges.attrs, strict=True)) == {
        str(i): {"n": 1} if i >= 2950 else None for i in range(100, 3050)
    }


def test_one_link_toggled_all_batch_long_ends_as_its_last_update_says():
    engine = engine_for("")
    run(engine, [edge("a", "p", "b"), delete("a", "p", "b")] * 5000 + [edge("a", "p", "b", 1)])
    assert given_edges(engine.graph).t_ms.tolist() == [1000]
