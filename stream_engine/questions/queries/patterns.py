"""Queries and drafts, as the web package asks them."""

from stream_engine.questions.queries.drafts import draft
from stream_engine.questions.queries.rows import query

__all__ = ["draft", "query"]
