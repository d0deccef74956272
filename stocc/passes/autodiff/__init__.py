"""Ordinary automatic differentiation: forward mode, reverse mode and Taylor polynomials."""
