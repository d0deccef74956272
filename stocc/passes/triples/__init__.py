"""Stochastic triples: one jump of a discrete draw is picked, and the program is replayed."""
