"""What can be told about rules without data."""
