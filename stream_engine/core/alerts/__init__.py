"""ALERT rules: the life of an alert, from its first match to its seal."""
