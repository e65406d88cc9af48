"""DEDUCE rules: the chase, IncDeduce, and the associations and violations that follow."""
