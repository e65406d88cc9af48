"""PREDICT rules: Δ-matching, and the life of a prediction."""
