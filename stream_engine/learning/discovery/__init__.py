"""Mining rules from data."""
