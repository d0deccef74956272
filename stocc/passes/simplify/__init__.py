"""Rewrites that keep every sample's result and make it cheaper."""
