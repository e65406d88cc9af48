"""Forecasts from prediction rules."""
