"""The third floor: an interpreter of Python's syntax tree."""
