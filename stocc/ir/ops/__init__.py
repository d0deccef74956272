"""The tables of ops, each with its meaning, its derivative and its code."""
