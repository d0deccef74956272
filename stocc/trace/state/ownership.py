"""Which code is the user's. The user's code is traced; a library's is handled or called."""

import functools
import sys
import sysconfig
import types

_LIBRARIES = frozenset(
    "stocc numpy scipy pandas networkx matplotlib tqdm numba jax jaxlib torch sympy mpmath "
    "sklearn statsmodels xarray dask distributed IPython pytest _pytest".split()
)
_PRIMITIVES = "stocc.trace.prelude.primitives"
_STANDARD = sysconfig.get_path("stdlib")


def is_prelude(module: str | None) -> bool:
    """Whether this module is one that stocc has written to be traced, as the user's are."""
    return (module or "").startswith("stocc.trace.prelude.") and module != _PRIMITIVES


@functools.lru_cache(maxsize=1024)
def is_library(module: str | None) -> bool:
    if is_prelude(module):
        return False
    root = (module or "").partition(".")[0]
    if root in sys.stdlib_module_names and root != "__main__":
        # A user's own `queue.py` or `test.py` is not the standard one.
        file = getattr(sys.modules.get(root), "__file__", None)
        return file is None or file.startswith(_STANDARD)
    return root in _LIBRARIES


def is_users(thing: object) -> bool:
    """Whether this function, class or module is the user's."""
    if isinstance(thing, types.FunctionType):
        return not is_library(thing.__globals__.get("__name__"))
    if isinstance(thing, types.ModuleType):
        return not is_library(thing.__name__)
    if not isinstance(thing, type) or thing.__flags__ & _IMMUTABLE_TYPE:
        return False
    # A class made by `exec` or by `make_dataclass` claims one of these modules.
    return thing.__module__ in ("builtins", "types") or not is_library(thing.__module__)


_IMMUTABLE_TYPE = 1 << 8
_HARMLESS = frozenset("__repr__ __str__ __dict__ __weakref__".split())


def is_installed(file: str) -> bool:
    """Whether this is a file of an installed package."""
    return "site-packages" in file or "dist-packages" in file


def overrides(cls: type) -> set[str]:
    """The methods by which the user's class may behave unlike the library's that it extends."""
    theirs = [base for base in cls.__mro__ if not is_users(base)]
    return {
        name
        for base in cls.__mro__
        if is_users(base)
        for name, member in vars(base).items()
        if hasattr(type(member), "__get__") and name not in _HARMLESS
        if name.startswith("__") or any(name in vars(other) for other in theirs)
    }


def full_name(function: object) -> str:
    """A function's name, as its users would write it."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    module = getattr(function, "__module__", None) or "builtins"
    if type(function).__name__ == "ufunc" and module == "builtins":
        module = "numpy" if hasattr(sys.modules["numpy"], str(name)) else "scipy.special"
    public = [part for part in module.split(".") if not part.startswith("_") and part != "builtins"]
    return ".".join([*public, name or type(function).__name__]).replace("numpy.", "np.", 1)
