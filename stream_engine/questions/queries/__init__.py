"""Patterns, draft rules and single nodes, looked up in the graph as it stands."""
