"""The second floor: branches and loops that stay in the graph, and the merge of their paths."""
