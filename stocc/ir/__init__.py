"""Typed, pure SSA with structured control flow: the language that every stage reads and writes."""

# Importing the tables registers their ops.
from stocc.ir import arrays, elementwise, sorting, steering, streams, structure  # noqa: F401
