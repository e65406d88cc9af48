"""Builds statements as the parser reduces, and refuses what one construct alone shows to be wrong."""
