"""The Kafka topics and consumer groups: what each topic carries, and the settings that it is created with."""

from collections.abc import Mapping
from dataclasses import dataclass, field

DEFAULT_PREFIX = "graph."

WEEK = {"cleanup.policy": "delete", "retention.ms": str(7 * 86_400_000)}
UNLIMITED = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
COMPACTED = {"cleanup.policy": "compact"}

# Only the service knows when these records are no longer needed. Kafka frees disk a whole segment at a time.
_TRIMMED = UNLIMITED | {"segment.bytes": str(2**27)}
_DAILY = {"segment.ms": str(86_400_000)}


@dataclass(frozen=True)
class Topic:
    """A topic, named without its prefix. `config` has Kafka's own topic settings, of which it `needs` some."""

    name: str
    summary: str
    key: str
    partitions: int = 1
    config: Mapping[str, str] = field(default_factory=lambda: WEEK)
    needs: Mapping[str, str] = field(default_factory=dict)


UPDATES = Topic(
    "updates",
    "Input: edges, nodes and ticks.",
    "Any. Updates that must stay in order need the same key.",
    config=_TRIMMED,
    needs=UNLIMITED,
)
PREDICTIONS = Topic("predictions", "Predictions and their outcomes.", "The record's id.")
ASSOCIATIONS = Topic("associations", "Deductions and invalidations, in order for each id.", "The record's id.")
INVALIDATIONS = Topic("invalidations", "The invalidations alone.", "The record's id.")
VIOLATIONS = Topic("violations", "Violations, raised and cleared.", "The record's id.")
ALERTS = Topic("alerts", "Alerts, raised and retracted, in order for each id.", "The record's id.")
REJECTED = Topic("rejected", "Rejected messages and late notices.", "None.", needs={"cleanup.policy": "delete"})
STANDING = Topic(
    "standing",
    "The associations, violations and open predictions that stand now. Each ends with a tombstone.",
    "The record's id.",
    config=COMPACTED | _DAILY,
    needs=COMPACTED,
)

OUTPUTS = (PREDICTIONS, ASSOCIATIONS, INVALIDATIONS, VIOLATIONS, ALERTS, REJECTED)
PUBLIC = (UPDATES, *OUTPUTS, STANDING)

JOURNAL = Topic(
    "journal",
    "Internal: each graph's batches and rule changes, in the order that they are applied.",
    "None, or a mark that the entry goes on in the next record.",
    partitions=8,
    config=_TRIMMED,
    needs=UNLIMITED,
)
CHECKPOINTS = Topic(
    "checkpoints",
    "Internal: the state of each journal partition, so that the journal can be trimmed.",
    "The checkpoint's id.",
    partitions=JOURNAL.partitions,
    config=_TRIMMED,
    needs=UNLIMITED,
)
CONTROL = Topic(
    "control",
    "Internal: the rules and settings in force, the partitions of each graph, its halts, and the checkpoints.",
    "The name of the value.",
    config=COMPACTED | _DAILY | {"max.message.bytes": "8000000"},
    needs=COMPACTED,
)
INTERNAL = (JOURNAL, CHECKPOINTS, CONTROL)

INTAKE_GROUP = "intake"
ENGINE_GROUP = "engine"

STANDS = ("deduced", "raised", "open")
"""The statuses of a record that stands."""
STANDING_KINDS = ("association", "violation", "prediction")
"""The kinds in `STANDING`. An alert stands for good, so with those the topic would grow without end."""

_OF_KIND = {"prediction": PREDICTIONS, "violation": VIOLATIONS, "alert": ALERTS, "rejected": REJECTED, "late": REJECTED}


def topics_of(kind: str, status: str | None) -> tuple[Topic, ...]:
    """The topics that carry a record."""
    if kind == "association":
        return (ASSOCIATIONS, INVALIDATIONS) if status == "invalidated" else (ASSOCIATIONS,)
    return (_OF_KIND[kind],)
