"""Which estimator each draw gets, and the graph that is left to differentiate."""
