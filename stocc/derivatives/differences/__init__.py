"""Finite differences on common random numbers. They need only the model's own kernel."""
