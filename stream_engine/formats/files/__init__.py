"""Files of updates, as people save them, read as messages."""
