"""One graph under its rules: the store, the matcher, deduction and prediction."""
