"""One planner and one set of join operators, for everything that matches patterns."""
