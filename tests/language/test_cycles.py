"""Computed values may be in a cycle only where they are sure to settle."""

import pytest

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_rules


def spread(text):
    return f"RULE r MATCH (x)-[e:a]->(y) {text};"


def onward(text):
    return f"RULE r MATCH (x)-[e:far]->(y)-[f:a]->(z) {text};"


@pytest.mark.parametrize(
    "text",
    [
        "DEDUCE y.d = MIN(x.d)",
        "DEDUCE y.d = MIN(1 + x.d + y.d - abs(e.w))",
        "DEDUCE y.d = MAX(least(e.w * x.d, e.cap))",
        "LET next = x.d + 1 WHERE next <= 5 OR 3 > x.d DEDUCE y.d = MIN(next)",
        "WHERE EXISTS { (x)-[:b]->(z) WHERE z.d >= e.t } DEDUCE y.d = MAX(e.t)",
        "WHERE x.d IS NOT NULL DEDUCE y.d = MAX(coalesce(e.w, 0))",
    ],
)
def test_uses_that_keep_the_order_of_values(text):
    assert parse_rules(spread(text)).rules[0].cyclic == {(None, "d")}


def test_only_rules_with_a_head_in_the_cycle_read_values_on_their_way():
    rules = parse_rules("""
        RULE seed MATCH (x)-[e:a]->(y) DEDUCE (x)-[:far {by: e.mode, d: MIN(e.w)}]->(y), x.seen = true;
        RULE near MATCH (x)-[e:far]->(y) WHERE e.d < 9 DEDUCE (x)-[:near]->(y);
        RULE on MATCH (x)-[:near]->(y), (x)-[e:far]->(y)-[f:a]->(z)
          DEDUCE (x)-[:far {by: e.by, d: MIN(e.d + f.d)}]->(z);
        RULE after MATCH (x)-[e:far]->() WHERE e.d > 3 DEDUCE x.total = SUM(e.d / 2);""")
    assert [rule.cyclic for rule in rules.rules] == [{("far", "d")}] * 3 + [set()]


@pytest.mark.parametrize(
    "text",
    [
        spread("LET same = x.v DEDUCE y.v = same"),
        spread("WHERE x.v > 0 DEDUCE y.v = e.w + 1"),
        onward("DEDUCE (x)-[:far {w: e.w, next: f.w * 2 + e.given}]->(z)"),
    ],
)
def test_copies_and_values_from_below_may_be_in_a_cycle(text):
    assert parse_rules(text).rules[0].cyclic == set()


@pytest.mark.parametrize(
    ("marked", "says"),
    [
        (spread("DEDUCE y.d = §SUM(x.d)"), "only MIN and MAX"),
        (onward("DEDUCE (x)-[:far {n: §COUNT(*)}]->(z)"), "only MIN and MAX"),
        (onward("DEDUCE (x)-[:far {a: MIN(e.a), b: §MIN(e.b)}]->(z)"), "has one MIN or MAX"),
        (spread("DEDUCE y.d = MIN(x.c)") + "RULE s MATCH (x) DEDUCE x.c = §MAX(x.d);", "with the MIN on line 1"),
        (spread("DEDUCE y.d = MIN(1 - §x.d)"), "cannot be subtracted"),
        (spread("DEDUCE y.d = MIN(x.d * §y.d)"), "multiplied by another"),
        (spread("DEDUCE y.d = MIN(§x.d / 2)"), "may only be copied"),
        (spread("DEDUCE y.d = MIN(coalesce(§x.d, 0))"), "may only be copied"),
        (spread("LET a = x.d, b = abs(§a) DEDUCE y.d = MIN(b)"), "may only be copied"),
        (spread("WHERE §x.d > 1 DEDUCE y.d = MIN(1)"), "good enough: `<` or `<=`"),
        (spread("WHERE §x.d = 1 DEDUCE y.d = MAX(1)"), "good enough: `>` or `>=`"),
        (spread("WHERE x.d < §y.d DEDUCE y.d = MIN(1)"), "good enough"),
        (spread("LET a = x.d WHERE NOT EXISTS { (z) WHERE §a < z.k } DEDUCE y.d = MIN(a)"), "good enough"),
        (spread("WHERE §x.d < now() DEDUCE y.d = MIN(1)"), "compared with `now()`"),
        (spread("DEDUCE y.d = MIN(x.c)") + "RULE s MATCH (x) DEDUCE x.c := §x.d;", "a copy would keep every step"),
        (onward("DEDUCE (x)-[:far {d: MIN(1), key: §e.d}]->(z)"), "a copy would keep every step"),
        ("RULE r MATCH (x)-[p*1..2]->(y) DEDUCE (x)-[:far {d: MIN(path_sum(§p.d))}]->(y);", "may only be copied"),
        (spread("DEDUCE y.d = MIN(x.d), y.out = §x.d + 1"), "Split the rule"),
        (spread("DEDUCE y.v = §x.v + 1"), "might come for ever"),
        (spread("LET a = x.v || 'k' DEDUCE y.v = §a"), "might come for ever"),
        (onward("DEDUCE (x)-[:far {hops: §e.hops + 1, d: MIN(e.d)}]->(z)"), "might come for ever"),
    ],
)
def test_what_might_never_settle_is_refused_at_its_place(marked, says):
    with pytest.raises(RuleError) as raised:
        parse_rules(marked.replace("§", ""))
    assert (raised.value.column, says in raised.value.reason) == (marked.index("§") + 1, True)
