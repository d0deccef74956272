"""The modules of the first release that have moved, for pickles of format 1, which name them.

Such a pickle takes classes and functions from a few. It may also import any other and not use it,
since cloudpickle lists every submodule whose name occurs in a function.
"""

import importlib
import importlib.abc
import importlib.machinery
from types import ModuleType
from typing import Any

_GONE = {
    "backend": "assembly blas buffers cache definitions delivery elements emit finite fusion "
    "growing guards headers indicators instructions interface lanes like_terms machine masks "
    "memory narrowing schedule teams timetables",
    "derivatives": "baselines choice contest explaining forward higher plan program reverse survey "
    "thresholds",
    "ir": "approximations arrays elementwise growable sorting steering streams structure",
    "passes": "absorbing adjoint batching blending companions controls costs cotangents counters "
    "couplings dead dependence dice enumeration forward groups guard identities influence "
    "intervals invariants inversion linearity monomials offsets particles polynomials ranges "
    "relaxing residuals reverse rows sampling scoring splitting stacks surrogates tapes taylor "
    "unordered unswitching",
    "random": "choosing continuous copulas counting discrete law log_gamma many normal_quantile "
    "orders urns",
    "runtime": "repeat",
    "trace": "branching calls concrete control expressions frames heap iteration joining looping "
    "native numbers outside packing patterns recording recursion registry sizes source sourceless "
    "statements structures surface surrogates trees truth values",
    "trace.sizes": "lists lodging meeting ragged shelves sweeps",
    "trace.surface": "arithmetic attributes containers creation functions indexing iterators "
    "linalg mapping maths operands operators ordering picking products rearranging reductions "
    "sized statistics stencils ufuncs",
    "trace.surface.sized": "elementwise heaps making ordering records reductions rows sequences "
    "subscripts tools",
}
_HOMES = {
    **{f"random.{x}": f"laws.{x}" for x in ("law", "continuous", "discrete", "urns", "log_gamma")},
    **{f"trace.{x}": f"trace.libraries.{x}" for x in ("control", "surrogates")},
    "ir.structure": "ir.ops.structure",
    "passes.groups": "passes.multisample.groups",
}


class MovedModules(importlib.abc.Loader):
    """A finder of last resort for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        package, _, module = name.removeprefix("stocc.").rpartition(".")
        if name.startswith("stocc.") and module in _GONE.get(package, "").split():
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := _HOMES.get(module.__name__.removeprefix("stocc.")):
            names = vars(importlib.import_module(f"stocc.{home}")).items()
            vars(module).update((name, x) for name, x in names if not name.startswith("__"))
