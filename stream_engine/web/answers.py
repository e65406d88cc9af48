"""What the API answers about the service. With the answers to questions, these are the schemas of /openapi.json."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from stream_engine.questions.facts import Time

Role: TypeAlias = Literal["match", "trigger", "absent", "nested", "deduced", "predicted", "alerted"]
RuleKind: TypeAlias = Literal["association", "violation", "prediction", "alert"]
Next: TypeAlias = Annotated[str | None, Meta(description="The `cursor` of the next page, or null on the last.")]
Record: TypeAlias = Annotated[Any, Meta(description="A record as on its topic.", extra_json_schema={"type": "object"})]


class Error(Struct):
    error: str


class Health(Struct):
    status: Literal["ok"] = "ok"


class Accepted(Struct):
    """Kafka has the updates. Their records follow."""

    accepted: int


class Problem(Struct):
    severity: Literal["error", "warning"]
    text: str


class Problems(Struct):
    problems: list[Problem]


class Sample(Struct):
    """One second of the whole service, and the age of one graph's watermark."""

    at_ms: int
    workers: int
    cpu_cores: float
    updates_per_s: float
    records_per_s: float
    rejected_per_s: float
    input_lag: int
    journal_lag: int
    latency_p50_s: float | None
    latency_max_s: float | None
    state_bytes: int
    watermark_age_s: float | None = None


class Graph(Struct):
    """`predictions` counts those not yet sealed. `error` says why the graph is halted."""

    name: str
    workers: list[str]
    shards: int
    batch: int
    watermark: Time | None
    nodes: int
    edges: int
    deduced: int
    predictions: int
    state_bytes: int
    error: str | None


class Overview(Struct):
    problems: list[Problem]
    graph: Graph | None
    history: list[Sample]


class GraphPage(Struct):
    items: list[Graph]
    total: int
    next: Next


class Worker(Struct):
    name: str
    url: str
    state: Literal["ready", "recovering", "silent"]
    intake: bool
    partitions: list[int]
    cpu_cores: float
    memory_bytes: int | None
    uptime_s: float


class WorkerPage(Struct):
    items: list[Worker]
    total: int
    next: Next


class Note(Struct):
    text: str
    role: Role


class DrawnNode(Struct):
    id: str
    name: str
    label: str | None
    note: Note | None = None


class DrawnEdge(Struct):
    src: str
    dst: str
    label: str
    role: Role
    directed: bool = True
    note: str | None = None


class Drawing(Struct):
    nodes: list[DrawnNode]
    edges: list[DrawnEdge]


class Precision(Struct):
    """The share of sealed predictions that were fulfilled, with Wilson's 95% interval.

    It counts from the watermark `since`, or from the graph's start. `drift` says on which side of the claimed
    confidence it has clearly fallen.
    """

    fulfilled: int
    settled: int
    value: float | None
    low: float
    high: float
    since: Time | None
    drift: Literal["below", "above"] | None


class AlertCounts(Struct):
    """The records that an ALERT rule has given, since a rule of its name came into force."""

    raised: int
    retracted: int


class Rule(Struct):
    name: str
    kind: RuleKind
    text: str
    pattern: Drawing
    matches: int
    cpu_s: float
    confidence: float | None
    precision: Precision | None
    alerts: AlertCounts | None


class RulePage(Struct):
    items: list[Rule]
    total: int
    next: Next


class RecordPage(Struct):
    items: list[Record]
    next: Next


class FeedPage(RecordPage):
    """Newest first. An item of kind `gap` counts, in `skipped`, records that came too fast for the feed."""

    watermark: Time | None
