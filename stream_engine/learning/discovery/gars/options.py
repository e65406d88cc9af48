"""What to mine, and within what bounds."""

from dataclasses import dataclass

from stream_engine.machine import cores


@dataclass(frozen=True)
class GarOptions:
    targets: tuple[str, ...] = ()
    """The edge labels and attributes to deduce. None at all means every one."""
    max_nodes: int = 4
    min_support: int = 10
    min_confidence: float = 0.7
    seconds: float = 300.0
    seed: int = 0
    workers: int = cores()
    whole_graph: bool = False
    """Neither reduce nor sample. It is the yardstick for recall and speed."""
