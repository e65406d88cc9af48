"""What the API answers. These types are the schemas of /openapi.json.

The proofs, matches, forecasts and rankings come from other packages as plain dicts. Their types here only describe
them, and the tests hold every answer against its description.
"""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from stream_engine.learning.forecasting.intervals import Strategy

Time: TypeAlias = str | int | float
Value: TypeAlias = str | int | float | bool | None
Role: TypeAlias = Literal["match", "trigger", "absent", "nested", "deduced", "predicted"]
Origin: TypeAlias = Literal["given", "deduced", "predicted"]
Cut: TypeAlias = Annotated[Literal["rows", "time"] | None, Meta(description="The limit that ended the search.")]
Next: TypeAlias = Annotated[str | None, Meta(description="The `cursor` of the next page, or null on the last.")]
Record: TypeAlias = Annotated[Any, Meta(description="A record as on its topic.", extra_json_schema={"type": "object"})]
Fact: TypeAlias = Annotated[
    dict[str, Any], Meta(description="An edge (src, label, dst), an attribute (node, attr, value) or a node.")
]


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


class Rule(Struct):
    name: str
    kind: Literal["association", "violation", "prediction"]
    text: str
    pattern: Drawing
    matches: int
    cpu_s: float
    confidence: float | None
    precision: Precision | None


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


class Check(Struct):
    kind: str
    text: str
    count: int | UnsetType = UNSET


class Step(Struct):
    """`premises` are indexes of other steps."""

    kind: Literal["given", "deduced", "asserted", "prediction", "denial", "conflict", "unexplored"]
    fact: Fact | None
    rule: str | None = None
    at: Time | UnsetType = UNSET
    sealed: bool | UnsetType = UNSET
    match: dict[str, str] = {}
    premises: list[int] = []
    checks: list[Check] = []


class Proof(Struct):
    """The first step is the record."""

    steps: list[Step]
    truncated: bool


class Cause(Struct):
    index: int
    update: dict[str, Any]
    effect: str


class Explanation(Struct):
    """`as_of` is the batch after which the proof held, or null if it holds now. An ending also has its `causes`."""

    proof: Proof
    as_of: int | None
    causes: list[Cause] | UnsetType = UNSET
    truncated: bool | UnsetType = UNSET


class Matches(Struct):
    columns: list[str]
    rows: list[dict[str, str | Fact]]
    truncated: Cut


class DraftResult(Struct):
    fact: Fact | None
    match: dict[str, str]
    at: Time | UnsetType = UNSET
    known: bool | UnsetType = UNSET


class DraftRule(Struct):
    rule: str
    kind: Literal["association", "violation", "prediction"]
    results: list[DraftResult]
    truncated: Cut


class Draft(Struct):
    rules: list[DraftRule]


class Node(Struct):
    node: str
    label: str | None


class Nodes(Struct):
    nodes: list[Node]
    truncated: bool


class Attribute(Struct):
    attr: str
    value: Value
    origin: Origin


class Edge(Struct):
    src: str
    label: str
    dst: str
    origin: Origin


class Neighbourhood(Node):
    """An event also has `t`, and a prediction `rule`, `at` and `status`."""

    attrs: list[Attribute]
    nodes: list[Node]
    edges: list[Edge]
    truncated: bool


class Probability(Struct):
    low: float
    high: float


class Support(Struct):
    rule: str
    at: Time
    probability: Probability | None


class Candidate(Struct):
    """`score` only ranks, and is no probability."""

    fact: Fact
    score: float
    probability: Probability | None
    rule_count: int
    rules: list[Support]


class Forecast(Struct, rename={"start": "from", "stop": "to"}):
    node: str
    start: Time | None
    stop: Time | None
    strategy: Strategy
    candidates: list[Candidate]


class SimilarNode(Struct):
    node: str
    score: float


class SimilarPair(Struct):
    src: str
    dst: str
    score: float
    paths: list[str]


class WeightedPath(Struct):
    path: str
    weight: float


class Similar(Struct):
    """A question about a node gives `nodes`, and one with examples gives `pairs`."""

    paths: list[WeightedPath]
    notes: list[str]
    nodes: list[SimilarNode] | UnsetType = UNSET
    pairs: list[SimilarPair] | UnsetType = UNSET
