"""Applies the journal to the graphs, and publishes their records."""
