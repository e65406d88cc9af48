"""The routes. The server and /openapi.json are both made from this one table."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from stream_engine.formats.messages.models import Update
from stream_engine.learning.forecasting.forecasts import Forecast
from stream_engine.questions.proofs.answers import Explanation
from stream_engine.questions.queries.answers import Draft, Matches, Neighbourhood, Nodes
from stream_engine.questions.similarity.queries import NodeQuery, PairQuery, Similar
from stream_engine.web import answers, explaining, parameters, posting, questions, reports


@dataclass(frozen=True)
class Route:
    """`handler` gets the site, the request, the `query` string as that type, and the JSON `body`, if it has one.

    `answer` is the type of a JSON answer, or the media type of any other. `documented_body` stands in the document
    where the handler checks the body itself. A `public` route tells nothing of the data, and needs no token.
    """

    method: str
    path: str
    summary: str
    handler: Callable[..., Awaitable[Any]]
    answer: Any
    query: type[parameters.Parameters] = parameters.Parameters
    body: Any = None
    documented_body: Any = None
    status: int = 200
    public: bool = False


ROUTES = (
    Route("GET", "/healthz", "Whether the worker is alive.", reports.health, answers.Health, public=True),
    Route("GET", "/readyz", "Whether it has recovered its graphs.", reports.readiness, answers.Health, public=True),
    Route("GET", "/metrics", "This worker's metrics, for Prometheus.", reports.metrics, "text/plain"),
    Route("GET", "/api/problems", "What is wrong with the service.", reports.list_problems, answers.Problems),
    Route("GET", "/api/overview", "The last five minutes.", reports.overview, answers.Overview, parameters.OfGraph),
    Route("GET", "/api/workers", "The workers.", reports.list_workers, answers.WorkerPage, parameters.Paged),
    Route(
        "GET", "/api/graphs", "The graphs and their sizes.", reports.list_graphs, answers.GraphPage, parameters.Paged
    ),
    Route(
        "GET",
        "/api/rules",
        "The rules in force, with their cost and live precision.",
        reports.list_rules,
        answers.RulePage,
        parameters.OfRules,
    ),
    Route(
        "GET",
        "/api/feeds/{feed}",
        "The newest records of a topic.",
        reports.read_feed,
        answers.FeedPage,
        parameters.OfFeed,
    ),
    Route(
        "GET",
        "/api/feeds/{feed}/events",
        "The records of a topic as they come, as server-sent events.",
        reports.follow_feed,
        "text/event-stream",
        parameters.OfEvents,
    ),
    Route(
        "GET",
        "/api/associations",
        "The associations that stand for a node.",
        reports.look_up_associations,
        answers.RecordPage,
        parameters.OfLookup,
    ),
    Route(
        "GET",
        "/api/predictions",
        "The open predictions about a node.",
        reports.look_up_predictions,
        answers.RecordPage,
        parameters.OfLookup,
    ),
    Route(
        "GET",
        "/api/alerts",
        "The newest alerts about a node that were not retracted.",
        reports.look_up_alerts,
        answers.RecordPage,
        parameters.OfLookup,
    ),
    Route("GET", "/api/nodes", "Find nodes by their ids.", questions.search_nodes, Nodes, parameters.OfSearch),
    Route(
        "GET",
        "/api/neighbourhood",
        "A node's attributes and edges: given, deduced and predicted.",
        questions.neighbourhood,
        Neighbourhood,
        parameters.OfNode,
    ),
    Route(
        "GET",
        "/api/forecast",
        "What a node may link to next.",
        questions.make_forecast,
        Forecast,
        parameters.OfForecast,
    ),
    Route(
        "POST",
        "/api/explain",
        "The proof of a record, and the updates that ended it.",
        explaining.explain,
        Explanation,
        parameters.OfGraph,
        parameters.Result,
    ),
    Route(
        "POST",
        "/api/query",
        "The matches of a pattern.",
        questions.run_query,
        Matches,
        parameters.OfGraph,
        parameters.Query,
    ),
    Route(
        "POST",
        "/api/draft",
        "What one step of some rules would give. Nothing is published.",
        questions.run_draft,
        Draft,
        parameters.OfGraph,
        parameters.DraftText,
    ),
    Route(
        "POST",
        "/api/similar",
        "Similar nodes by a path, or similar pairs by example.",
        questions.find_similar,
        Similar,
        parameters.OfGraph,
        dict[str, Any],
        documented_body=NodeQuery | PairQuery,
    ),
    Route(
        "POST",
        "/api/updates",
        "Send updates: one message, or one on each line.",
        posting.post_updates,
        answers.Accepted,
        documented_body=Update | list[Update],
        status=202,
    ),
)
