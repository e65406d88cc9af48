"""What is known of each node, in columns that its code indexes."""

import numpy as np

from stream_engine.arrays import NO_ROWS, Bools, Ints, concat, distinct, grown
from stream_engine.core.store.symbols import NONE

ABSENT = -1
"""The label of a code that is no node of the graph. A node without a label has `NONE`."""


class Nodes:
    def __init__(self) -> None:
        self.label: Ints = np.empty(0, np.int32)
        self.label_before: Ints = np.empty(0, np.int32)
        """The labels when this step began."""
        self.degree: Ints = np.empty(0, np.int32)
        """How many ends of given edges each node is."""
        self.declared: Bools = np.empty(0, np.bool_)
        """Which nodes an update of their own inserted. Those stay without edges."""
        self.changed: Ints = NO_ROWS
        """The nodes that came, went or changed their label in this step."""

    def reserve(self, codes: int) -> None:
        if len(self.label) < codes:
            self.label = grown(self.label, codes, ABSENT)
            self.label_before = grown(self.label_before, codes, ABSENT)
            self.degree = grown(self.degree, codes)
            self.declared = grown(self.declared, codes)

    def count_ends(self, ends: Ints, sign: int) -> None:
        np.add.at(self.degree, ends, np.int32(sign))

    def settle(self, nodes: Ints) -> None:
        """Let these nodes be in the graph exactly if they are declared or have an edge."""
        present = (self.degree.take(nodes) > 0) | self.declared.take(nodes)
        label = self.label[nodes] = np.where(present, np.maximum(self.label.take(nodes), NONE), ABSENT)
        self.changed = distinct(concat([self.changed, nodes[label != self.label_before.take(nodes)]]))

    def end_step(self) -> None:
        self.label_before[self.changed] = self.label[self.changed]
        self.changed = NO_ROWS
