"""What producers have sent, and what a rule sees."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

from tests.reference.values import typed


class Occurrence(NamedTuple):
    src: str
    label: str
    dst: str
    t_ms: int | None = None
    id: str | None = None

    @property
    def link(self):
        return self[:3]


class Computed(NamedTuple):
    """A deduced edge with attributes, which are pairs of a name and a typed value in order of the names."""

    src: str
    label: str
    dst: str
    attrs: tuple
    t_ms: None = None
    id: None = None

    @property
    def link(self):
        return self[:3]


def milliseconds(seconds):
    return None if seconds is None else round(seconds * 1000)


def occurrence_of(message):
    return Occurrence(
        message["src"], message["label"], message["dst"], milliseconds(message.get("t")), message.get("id")
    )


class Given:
    """The given graph. Updates are messages, with times in seconds."""

    def __init__(self):
        self.labels = {}  # Every node, with its label or None.
        self.further_labels = {}
        self.declared = set()  # The nodes that stay without edges.
        self.values = {}  # By node and attribute.
        self.edges = {}  # Every occurrence, with its attributes.

    def copy(self):
        twin = Given()
        vars(twin).update({name: part.copy() for name, part in vars(self).items()})
        return twin

    def apply(self, update):
        match update.get("op", "insert"), "node" in update:
            case "insert", True:
                self._insert_node(update)
            case "insert", False:
                self._insert_edge(update)
            case "delete", True:
                self._delete_node(update["node"])
            case "delete", False:
                wanted = occurrence_of(update)
                self.delete_edges(
                    lambda edge: (
                        edge.link == wanted.link and wanted.t_ms in (None, edge.t_ms) and wanted.id in (None, edge.id)
                    )
                )

    def delete_edges(self, doomed):
        self.edges = {edge: attrs for edge, attrs in self.edges.items() if not doomed(edge)}
        alive = self.declared.union(*((edge.src, edge.dst) for edge in self.edges))
        self.labels = {node: label for node, label in self.labels.items() if node in alive}

    def has_label(self, node, label):
        return label == self.labels.get(node) or label in self.further_labels.get(node, ())

    def _touch(self, node, label):
        self.labels[node] = self.labels.get(node) if label is None else label

    def _insert_node(self, update):
        node = update["node"]
        self._touch(node, update.get("label"))
        self.declared.add(node)
        if update.get("labels") is not None:
            self.further_labels[node] = update["labels"]
        for attr, value in update.get("attrs", {}).items():
            if value is None:
                self.values.pop((node, attr), None)
            else:
                self.values[node, attr] = typed(value)

    def _insert_edge(self, update):
        self._touch(update["src"], update.get("src_label"))
        self._touch(update["dst"], update.get("dst_label"))
        attrs = update.get("attrs", {})
        self.edges[occurrence_of(update)] = {name: value for name, value in attrs.items() if value is not None}

    def _delete_node(self, node):
        self.declared.discard(node)
        self.further_labels.pop(node, None)
        self.values = {slot: value for slot, value in self.values.items() if slot[0] != node}
        self.delete_edges(lambda edge: node in (edge.src, edge.dst))


class World:
    """The given graph and what has been deduced from it."""

    def __init__(self, given, models=None, now_ms=-inf):
        self.given, self.now_ms = given, now_ms
        self.models = models or {}
        self.links = set()
        self.asserted = {}  # By node and attribute: the asserted values, of which there may be none.
        self.computed = set()
        self.merged = {}  # The entity of each node that is not alone.
        self.derivations = defaultdict(set)  # By fact: the name of a rule, and a match as a record shows it.
        self.divergences = set()  # The name of a rule, and the nodes of its head.
        self._by_label = defaultdict(dict)
        for edge in given.edges:
            self._by_label[edge.label][edge] = None

    def add_link(self, link):
        self.links.add(link)
        self._by_label[link[1]][Occurrence(*link)] = None

    def add_computed(self, edge):
        self.computed.add(edge)
        self._by_label[edge.label][edge] = None

    def remove_computed(self, edge):
        self.computed.remove(edge)
        del self._by_label[edge.label][edge]

    def merge(self, *nodes):
        names = {self.entity(node) for node in nodes}
        if len(names) > 1:
            self.merged |= {node: min(names) for node in self.given.labels if self.entity(node) in names}

    def entity(self, node):
        return self.merged.get(node, node)

    def attrs(self, edge):
        if isinstance(edge, Computed):
            return {name: value.value for name, value in edge.attrs}
        return self.given.edges.get(edge, {})

    def edges(self, labels=()):
        """The given and deduced occurrences with one of `labels`, or all if there are none."""
        return [edge for label in labels or list(self._by_label) for edge in self._by_label.get(label, ())]

    def values(self, node, attr):
        """The values that are facts: the given one, or else all that are asserted."""
        if (node, attr) in self.given.values:
            return {self.given.values[node, attr]}
        return self.asserted.get((node, attr), set())

    def has(self, node, attr):
        return (node, attr) in self.given.values or (node, attr) in self.asserted

    def is_given(self, link):
        return any(edge.link == link for edge in self.given.edges)
