"""What is learnt from a history: rules, models and forecasts, and how good they are."""
