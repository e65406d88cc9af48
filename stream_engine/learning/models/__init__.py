"""Models that rules call as predicates: training them, storing them and loading them."""
