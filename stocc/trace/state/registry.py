"""The table of library functions and methods that the tracer handles itself."""

import difflib
import types
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

from stocc.trace.state.callbacks import call
from stocc.trace.state.ownership import full_name

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Handler(NamedTuple):
    run: Callable[..., Any]
    always: bool
    """Also when every argument is known, and the library could have answered."""
    spreads: int | None
    """How many leading arguments are taken one alternative at a time; None for all."""


HANDLERS: dict[Hashable, Handler] = {}
"""By function; by its full name, to spare an import; or by (class, name) for a method."""


DYNAMIC_HANDLERS: dict[Hashable, Handler] = {}
"""Those that are asked first where sizes may be random. They may answer `NotImplemented`."""


def handles(
    *functions: Any, always: bool = False, spreads: int | None = None
) -> Callable[[_Function], _Function]:
    def register(run: _Function) -> _Function:
        HANDLERS.update(dict.fromkeys(functions, Handler(run, always, spreads)))
        return run

    return register


def handles_dynamic(
    *functions: Any, spreads: int | None = None
) -> Callable[[_Function], _Function]:
    def register(run: _Function) -> _Function:
        DYNAMIC_HANDLERS.update(dict.fromkeys(functions, Handler(run, True, spreads)))
        return run

    return register


class Method:
    """A bound method of one of the tracer's stand-ins, to be handled as that of `cls`."""

    def __init__(self, owner: Any, name: str, cls: type | None = None) -> None:
        self.__self__ = owner
        self.__name__ = self.__qualname__ = name
        self.cls = cls or owner.__class__
        self.__module__ = self.cls.__module__

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return call(self, *args, **kwargs)


def lookup(
    function: Any, table: dict[Hashable, Handler] = HANDLERS
) -> tuple[Handler, tuple[Any, ...]] | None:
    """The handler of a function, and the arguments that go before those of the call."""
    owner = getattr(function, "__self__", None)
    if owner is None and isinstance(getattr(function, "__call__", None), types.MethodType):  # noqa: B004
        return None if isinstance(function, type) else lookup(function.__call__, table)
    if owner is None or isinstance(owner, types.ModuleType | type):
        found = table.get(function) if isinstance(function, Hashable) else None
        if not found:
            name = full_name(function)
            found = table.get(name) or table.get(f"{name.rpartition('.')[0]}.*")
        return (found, ()) if found else None
    name = getattr(function, "__name__", "")
    for cls in (function.cls if isinstance(function, Method) else type(owner)).__mro__:
        for key in (cls, cls.__name__):
            if (key, name) in table:
                return table[key, name], (owner,)
            if (key, "*") in table:
                return table[key, "*"], (owner, name)
    return None


def supported() -> list[str]:
    """The full names of the functions that are handled, methods apart."""
    functions = (key for key in HANDLERS if not isinstance(key, tuple))
    names = {key if isinstance(key, str) else full_name(key) for key in functions}
    return sorted(
        name for name in names if not name.startswith("stocc.trace.") or ".libraries." in name
    )


_KIN = {
    "np.linalg.solve": "polyfit lstsq pinv solve_triangular cho_solve lu_solve",
    "np.linalg.cholesky": "eig eigh svd qr sqrtm cho_factor",
    "np.linalg.matrix_power": "expm",
    "np.bincount": "unique_counts histogram2d histogramdd mode",
    "np.interp": "interp1d CubicSpline",
    "np.nonzero": "argwhere extract compress",
    "np.argsort": "lexsort rankdata",
    "np.concatenate": "block",
    "np.convolve": "correlate fft lfilter",
}
"""What does a like job, where the names would not tell."""


def nearest(name: str) -> str:
    """The supported function that is most like this one."""
    home, _, own = name.rpartition(".")
    names = [n for n in supported() if n.startswith(("np.", "scipy."))]
    # Of two functions with one name, the one from the same module counts.
    public = {n.rpartition(".")[2]: n for n in sorted(names, key=lambda n: n.startswith(home))}
    kin = (known for known, others in _KIN.items() if own in others.split())
    return next(kin, None) or public[closest(own, public)]


def closest(name: str, names: Iterable[str]) -> str:
    return difflib.get_close_matches(name, list(names), 1, 0)[0]
