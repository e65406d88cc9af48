import pytest

from stream_engine.formats.files.vocabulary import QUERY, Vocabulary
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.syntax import DeduceRule, RuleSet

DATA = [
    {"node": "a", "label": "shop", "attrs": {"opened": "2001-02-03", "http://x.example/size@en": "big"}},
    {"src": "a", "label": "owes", "dst": "b", "attrs": {"sum": 4}},
    {"src": "a", "label": "e", "dst": "b"},
]
MATCH = "RULE r MATCH (x)-[e:owes]->(y)"


def doubts(rules):
    vocabulary = Vocabulary(rules)
    vocabulary.see(Decoder(TimeFormat()).decode(DATA).updates["default"])
    return list(vocabulary.doubts())


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (f"{MATCH} DEDUCE x.memo = e.memo;", "attribute `memo`, which the data never has"),
        (f"{MATCH} DEDUCE (x)-[:k {{n: SUM(e.summ)}}]->(y);", "`summ`, which the data never has. Did you mean `sum`?"),
        (f"{MATCH} WHERE x:shop|Shp DEDUCE FALSE;", "node label `Shp`, which the data never has"),
        (f"{MATCH} WHERE e.sum > now() DEDUCE FALSE;", "rule `r` calls `now()`, which is missing"),
        (f"{MATCH} DEDUCE x.far = MIN(y.far + 1);", "attribute `far`, which the data never has"),
        (f"{MATCH} LET v = MAX(path_sum(f.summ)) {{ (y)-[f:e*1..2]->() }} DEDUCE x.k = v;", "`summ`"),
        (f"{MATCH} DEDUCE x.memo = y.memo;", "attribute `memo`, which the data never has"),
        (f"{MATCH} WHERE x.risky = true DEDUCE y.risky = true;", "attribute `risky`, which the data never has"),
        (
            "RULE r MATCH (x)-[:ows]->(y) DEDUCE (y)-[:ows]->(x);",
            "`ows`, which the data never has. Did you mean `owes`?",
        ),
        (f"{MATCH} WHERE x.sum > 1 DEDUCE FALSE;", "`sum` of nodes, but the data has it only on edges"),
        (f"{MATCH} WHERE x.opened < TIME '2010-01-01' DEDUCE FALSE;", "`opened` as a time or a number, but the data"),
        (f"{MATCH} WHERE trim(e.sum) = '4' DEDUCE FALSE;", "`sum` as text, but the data has it as a number"),
        (f"{MATCH} WHERE x.opened < e.t DEDUCE FALSE;", "as text, such as '2001-02-03'"),
        (f"{MATCH} WHERE x.size = 'big' DEDUCE FALSE;", "Did you mean `http://x.example/size@en`?"),
        ("RULE r MATCH (x)-[:owes]->(shop) DEDUCE x.k = 1;", "Did you mean `(:shop)`?"),
        ("RULE r MATCH (x)-[:ows]->(y) DEDUCE (x)-[:k]->(y); RULE s MATCH ()-[:k]->() DEDUCE FALSE;", "`ows`"),
    ],
)
def test_a_slip_gets_one_doubt(text, doubt):
    [found] = doubts(parse_rules(text))
    assert doubt in found


@pytest.mark.parametrize(
    "text",
    [
        f"{MATCH} DEDUCE x.sum = e.sum; RULE s MATCH (x) WHERE x.sum > 1 DEDUCE FALSE;",
        f"{MATCH} DEDUCE (x)-[:k]->(y); RULE s MATCH (x)-[:k]->()-[:k]->(y) DEDUCE (x)-[:k]->(y);",
        "RULE r MATCH (x)-[:owes|k]->(y) DEDUCE (y)-[:k]->(x);",
        f"{MATCH} WHERE x.opened < '2010' DEDUCE y.opened = x.opened;",
        f"{MATCH} DEDUCE x.far = MIN(coalesce(e.sum, 0)); RULE s MATCH (x)-[:e]->(y) DEDUCE y.far = MIN(x.far + 1);",
        f"{MATCH} DEDUCE (x)-[:k {{n: SUM(e.sum)}}]->(y); RULE s MATCH ()-[f:k*1..2]->(y) DEDUCE y.m = path_max(f.n);",
        f"{MATCH} DEDUCE x.id = y.id; RULE s MATCH (x)-[:same_as]->(y) WHERE same(x, y) DEDUCE x.k = entity(y);",
        f"{MATCH} LET v = time(x.opened) WHERE v < TIME '2010-01-01' AND size(x.opened) > 1 DEDUCE x.k := v;",
        "RULE r MATCH (shop)-[e]->(y) DEDUCE shop.k = 1;",
    ],
)
def test_sound_rules_get_none(text):
    assert doubts(parse_rules(text)) == []


def test_a_query_may_name_an_edge_but_not_like_a_label():
    def asked(text):
        return doubts(RuleSet((DeduceRule(QUERY, parse_query(text).pattern, ()),)))

    assert asked("MATCH (a)-[debt]->(b)") == []
    assert asked("MATCH (a)-[owes]->(b)") == [
        "the query has `owes` as a variable, and the data as a label. Did you mean `[:owes]`?"
    ]
