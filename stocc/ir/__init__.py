"""Typed, pure SSA with structured control flow: the language that every stage reads and writes."""

# Importing the tables registers their ops.
from stocc.ir.ops import (
    arrays,  # noqa: F401
    elementwise,  # noqa: F401
    growable,  # noqa: F401
    markers,  # noqa: F401
    sorting,  # noqa: F401
    streams,  # noqa: F401
    structure,  # noqa: F401
)
