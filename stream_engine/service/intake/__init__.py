"""Checks the input, and fixes its order and its batches in the journal."""
