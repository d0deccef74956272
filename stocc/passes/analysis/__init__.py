"""Facts about a graph, which the other passes and the planner act on."""
