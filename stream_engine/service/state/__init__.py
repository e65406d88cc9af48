"""The journal, the graphs that it builds, and their saved states."""
