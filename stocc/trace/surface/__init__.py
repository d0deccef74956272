"""What the tracer knows of Python's builtins, `math`, NumPy and SciPy. Importing registers it."""

from stocc.trace.surface import (  # noqa: F401
    attributes,
    containers,
    creation,
    foreign,
    functions,
    indexing,
    iterators,
    linalg,
    mapping,
    maths,
    operators,
    ordering,
    picking,
    products,
    rearranging,
    reductions,
    sized,
    statistics,
    stencils,
    ufuncs,
)
