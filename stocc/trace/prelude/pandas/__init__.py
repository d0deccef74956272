"""The tables that a model makes from what it has drawn. Their length may be random."""
