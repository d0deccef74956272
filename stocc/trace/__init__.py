"""Python to IR.

The tracer walks the syntax tree of the user's function. What is known while tracing is computed by
Python itself; what depends on a draw or a run-time argument is recorded. The compiled function
means what the plain function means, or it is refused.
"""

# Importing the surface registers what it handles.
from stocc.trace import calls, surface  # noqa: F401
