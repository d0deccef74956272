"""Rewrites that only serve the machine: cheaper ops, narrower types and fewer branches."""
