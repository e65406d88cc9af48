"""Updates and records: as messages, and as columns."""
