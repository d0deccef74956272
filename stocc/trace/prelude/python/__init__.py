"""Python's containers, iterators and text."""
