"""How large the parts of a rule may be. Each is far beyond ordinary use, and keeps planning and recursion cheap."""

MAX_EDGES = 64
"""In one rule, its subpatterns included."""
MAX_NODES = 128
"""In one rule, counted once for each pattern that mentions them."""
MAX_TERMS = 1000
"""Of the conditions of one rule."""
MAX_HEADS = 64
MAX_VALUES = 64
"""Of the LETs of one rule, the entries of one map, and the columns or the keys of a query."""
MAX_NESTING = 32
"""Of parentheses, braces and CASE."""
MAX_OPERATORS = 100
"""In one arithmetic expression; and of operators and calls, one inside the other."""
MAX_WALK = 16
"""The edges of a path whose walks are each a match."""
MAX_REPEAT = 1000
"""The bounds of any other path."""
MAX_TOKENS = 100_000
"""In one statement, which leaves room for long `IN` lists."""
MAX_NAME_LENGTH = 1024
MAX_DURATION_MS = 10_000 * 366 * 86_400_000
"""Ten thousand years."""
