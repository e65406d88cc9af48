"""Small graphs, and walks counted by listing every one of them."""

from collections import Counter
from itertools import pairwise

from stream_engine.arrays import FOREVER
from stream_engine.core.engine import GraphEngine, Options
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.language.paths import Chain, Choice, Nest, PathStep, Skip


def updates_of(messages):
    decoded = Decoder(TimeFormat("ms")).decode(messages)
    assert not decoded.rejections
    return decoded.updates["default"]


def messages_of(links, node_labels=None):
    edges = [{"src": src, "label": label, "dst": dst} for src, label, dst in links]
    return edges + [{"node": node, "label": label} for node, label in (node_labels or {}).items()]


def engine_of(links, node_labels=None, rules=""):
    engine = GraphEngine(parse_rules(rules), Options(history_ms=FOREVER))
    engine.apply(updates_of(messages_of(links, node_labels)))
    return engine


class BruteForce:
    def __init__(self, links, connectors=()):
        self.links, self.connectors = set(links), set(connectors)

    def walks(self, path, node):
        """Every walk from a node, as the tuple of its nodes."""
        match path:
            case PathStep(label, forward):
                pairs = [(src, dst) if forward else (dst, src) for src, name, dst in self.links if name == label]
                return [pair for pair in pairs if pair[0] == node]
            case Chain(parts):
                walks = [(node,)]
                for part in parts:
                    walks = [walk + more[1:] for walk in walks for more in self.walks(part, walk[-1])]
                return walks
            case Choice(options):
                return [walk for option in options for walk in self.walks(option, node)]
            case Nest(inner):
                return [(node,)] * self.counts(inner, node).total()
            case Skip(inner):
                return [(node, end) for end in self.counts(inner, node)]

    def is_informative(self, walk):
        entities = [(place, node) for place, node in enumerate(walk) if node not in self.connectors]
        return not any(first == second and j > i + 1 for (i, first), (j, second) in pairwise(entities))

    def counts(self, path, node):
        return Counter(walk[-1] for walk in self.walks(path, node) if self.is_informative(walk))

    def score(self, path, left, right):
        round_trips = self.counts(path, left)[left] + self.counts(path, right)[right]
        return 2 * self.counts(path, left)[right] / round_trips if round_trips else None

    def ranking(self, path, node):
        scores = {other: self.score(path, node, other) for other in self.counts(path, node) if other != node}
        ranked = sorted((-score, other) for other, score in scores.items() if score)
        return [{"node": other, "score": -score} for score, other in ranked]


def random_path(random, depth=2):
    if not depth or random.random() < 0.15:
        return random.choice(["a", "b", "^a", "^b"])
    form = random.choice(["{0}/{1}", "{0}/{1}", "({0}|{1})", "^({0})", "{0}/[{1}]", "[[{0}/{1}]]", "({0}){{0,2}}"])
    return form.format(random_path(random, depth - 1), random_path(random, depth - 1))


def random_links(random, nodes=6, links=12):
    names = [f"n{number}" for number in range(nodes)]
    return [(random.choice(names), random.choice("ab"), random.choice(names)) for _ in range(links)]
