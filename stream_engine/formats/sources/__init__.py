"""Mappings from the events of existing topics to updates."""
