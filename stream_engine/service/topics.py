"""The topics that only the service reads and writes, and the names of its consumer groups."""

from stream_engine.formats.messages.topics import Topic

CONTROL_BYTES = 8_000_000

# Only the service knows when these records are no longer needed. Kafka frees disk a whole segment at a time.
_TRIMMED = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(2**27)}

JOURNAL = Topic(
    "journal",
    "Internal: each graph's batches and rule changes, in the order that they are applied.",
    "None, or a mark that the entry goes on in the next record.",
    partitions=8,
    config=_TRIMMED,
)
CHECKPOINTS = Topic(
    "checkpoints",
    "Internal: the state of each journal partition, so that the journal can be trimmed.",
    "The checkpoint's id.",
    partitions=JOURNAL.partitions,
    config=_TRIMMED,
)
CONTROL = Topic(
    "control",
    "Internal: the rules in force, the partitions of each graph, and where the checkpoints are.",
    "The name of the value.",
    config={"cleanup.policy": "compact", "segment.ms": str(86_400_000), "max.message.bytes": str(CONTROL_BYTES)},
)
INTERNAL = (JOURNAL, CHECKPOINTS, CONTROL)

INTAKE_GROUP = "intake"
ENGINE_GROUP = "engine"
