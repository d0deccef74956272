"""What lists and arrays of random length can do. Importing registers it."""

from stocc.trace.surface.sized import (  # noqa: F401
    elementwise,
    heaps,
    making,
    ordering,
    records,
    reductions,
    sequences,
    subscripts,
)
