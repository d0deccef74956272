"""The score function, with its baselines and control variates."""
