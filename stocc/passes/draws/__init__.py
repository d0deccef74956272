"""Rewrites of single draws: their counters, their samplers, and their equivalent forms."""
