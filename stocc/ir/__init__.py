"""Typed, pure SSA with structured control flow: the language that every stage reads and writes."""

# Importing the tables registers their ops.
from stocc.ir import (  # noqa: F401
    arrays,
    elementwise,
    growable,
    sorting,
    steering,
    streams,
    structure,
)
