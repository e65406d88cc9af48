"""Mining DEDUCE rules from a graph without time (Jin 2022, chapter 3)."""
