"""`stocc.check`: a model held to plain Python, and its derivative to differences of means."""
