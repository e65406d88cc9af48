"""Similarity of nodes, and of pairs of nodes, by counting walks in a graph's store."""
