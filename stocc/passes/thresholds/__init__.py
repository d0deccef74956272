"""Removing the jumps that comparisons of continuous draws hide, without changing the law."""
