"""Runs the `TEST` statements of rule files."""
