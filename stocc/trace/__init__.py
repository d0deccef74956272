"""Python to IR.

The tracer walks the syntax tree of the user's function. What is known while tracing is computed by
Python itself; what depends on a draw or a run-time argument is recorded. The compiled function
means what the plain function means, or it is refused.
"""

import importlib
import pkgutil

from stocc.trace.interpreter import calls  # noqa: F401

# Importing a module of `libraries` registers its handlers.
for _module in pkgutil.walk_packages([f"{__path__[0]}/libraries"], "stocc.trace.libraries."):
    importlib.import_module(_module.name)
