"""Seeded streams of updates over the vocabulary of the generated rules. Times are seconds."""

from tests.properties.expressions import SPECIAL_VALUES
from tests.properties.rules import ATTRS, EDGE_ATTRS, EDGE_IDS, GIVEN_WEIGHTS, LABELS, NODE_LABELS, NODES, VALUES


class StreamWriter:
    """With `steady_labels`, a node has one label for good and every insert repeats it.

    `in_order` keeps events and ticks in order of time. `deletes` may rule those out.
    """

    def __init__(self, random, steady_labels=False, in_order=False, deletes=True):
        self.in_order = in_order
        self.random = random
        self.nodes = NODES[: random.randint(3, len(NODES))]
        self.labels = {node: random.choice([*NODE_LABELS, None]) for node in self.nodes} if steady_labels else None
        self.timeless = random.choice([0.1, 0.3, 0.7])
        self.deletes = random.choice([0.5, 3, 6]) * deletes
        self.now = random.choice([0, 0, 0, -6, 1_700_000_000])
        self.sent = []

    def chance(self, probability):
        return self.random.random() < probability

    def batches(self):
        updates = [self.update() for _ in range(self.random.randint(15, 60))]
        return in_batches(updates, self.random)

    def update(self):
        if not self.sent:
            return self.insert_edge()
        weights = {
            self.insert_edge: 12,
            self.repeat_edge: 1.5,
            self.delete_edge: self.deletes,
            self.insert_node: 5,
            self.delete_node: self.deletes / 5,
            self.tick: 0.7,
        }
        return self.random.choices(list(weights), list(weights.values()))[0]()

    def time(self):
        """Mostly rising, often equal, sometimes far behind, and sometimes a millisecond off a window's edge."""
        self.now += self.random.choice([0, 0, 0, 1, 1, 2])
        if self.in_order:
            return self.now
        behind = self.random.choice([0, 0, 0, 0, 0, 0, 1, 2, 5, 12])
        return round(self.now - behind + self.random.choice([0] * 8 + [0.001, -0.001]), 3)

    def label(self, field, node, probability):
        if self.labels is not None:
            return {field: self.labels[node]} if self.labels[node] else {}
        return {field: self.random.choice(NODE_LABELS)} if self.chance(probability) else {}

    def insert_edge(self):
        src, dst = self.random.choices(self.nodes, k=2)
        if self.sent and self.chance(0.15):
            src, dst = self.sent[-1]["dst"], self.sent[-1]["src"]  # Replies make cycles, and fulfil predictions.
        edge = {"src": src, "label": self.random.choices(LABELS, GIVEN_WEIGHTS)[0], "dst": dst}
        if not self.chance(self.timeless):
            edge["t"] = self.time()
        if self.chance(0.15):
            edge["id"] = self.random.choice(EDGE_IDS)
        self.sent.append(edge)
        return self.dressed(edge)

    def repeat_edge(self):
        """An occurrence again, or another of the same link."""
        edge = self.random.choice(self.sent)
        if self.in_order and "t" in edge:
            edge = edge | {"t": self.now}
        if self.chance(0.4):
            self.sent.append(edge := edge | self.random.choice([{"t": self.time()}, {"id": EDGE_IDS[0]}]))
        return self.dressed(edge)

    def dressed(self, edge):
        edge = edge | self.label("src_label", edge["src"], 0.3) | self.label("dst_label", edge["dst"], 0.3)
        attrs = {name: self.random.choice(VALUES) for name in EDGE_ATTRS if self.chance(0.4)}
        return edge | {"attrs": attrs} if attrs else edge

    def delete_edge(self):
        edge = self.random.choice(self.sent[-self.random.choice([1, 5, 100, 100]) :])
        return {"op": "delete"} | {
            name: value for name, value in edge.items() if name not in ("t", "id") or self.chance(0.6)
        }

    def insert_node(self):
        node = self.random.choice(self.nodes)
        names = self.random.sample([ATTRS[0], *ATTRS], self.random.choice([0, 1, 1, 2]))
        attrs = {name: None if self.chance(0.2) else self.random.choice(VALUES) for name in names}
        return {"node": node} | self.label("label", node, 0.5) | ({"attrs": attrs} if attrs else {})

    def delete_node(self):
        return {"op": "delete", "node": self.random.choice(self.nodes)}

    def tick(self):
        self.now += self.random.choice([0, 1, 4, 15])
        return {"op": "tick", "t": self.time()}


class FeatureStreamWriter(StreamWriter):
    """Adds the attributes and labels that the rules of some `families` read."""

    def __init__(self, random, families, **kind_of_stream):
        super().__init__(random, **kind_of_stream)
        self.families, self.epoch = families, self.now
        self.density = random.choice([0.5, 0.8, 1])
        self.costs = [cost for cost in SPECIAL_VALUES["c"] if cost >= 0] if self.chance(0.4) else SPECIAL_VALUES["c"]

    def special(self, names):
        """Values for some of `names`. The first two are for all families."""
        names = names if "expressions" in self.families else names[:2]
        chosen = [name for name in names if self.chance(self.density)]
        return {name: self.random.choice(self.costs if name == "c" else SPECIAL_VALUES[name]) for name in chosen}

    def dressed(self, edge):
        edge = super().dressed(edge)
        attrs = edge.get("attrs", {}) | self.special("cfsg")
        return edge | {"attrs": attrs} if attrs else edge

    def insert_node(self):
        update, pick = super().insert_node(), self.random.choice
        attrs = self.special("cfsgvo")
        if "expressions" in self.families and self.chance(0.1):
            attrs[pick(ATTRS)] = pick(SPECIAL_VALUES["g"])
        if "clock" in self.families and self.chance(0.7):
            attrs["until"] = pick([self.now + pick([-1, 0, 0.001, 1, 3, 9])] * 9 + ["never"])
        if {"combined", "cycles"} & set(self.families) and self.chance(0.2):
            attrs[pick(["lo", "lo", "hi", "total", "top"])] = pick([0, 1, 2, None])
        attrs = {name: None if self.chance(0.08) else value for name, value in attrs.items()} | update.get("attrs", {})
        if "labels" in self.families and self.chance(0.6):
            update["labels"] = self.random.sample([*NODE_LABELS, "C"], pick([0, 1, 1, 2]))
        return update | {"attrs": attrs} if attrs else update


def in_batches(updates, random):
    """Cut a stream into batches: all of one update, all in one, or of mixed sizes."""
    sizes = random.choice([[1], [2], [1, 2, 3], [1, 3, 8], [1, 3, 8], [5], [2, 20], [len(updates)]])
    batches = []
    while updates:
        size = random.choice(sizes)
        batches.append(updates[:size])
        updates = updates[size:]
    return batches
