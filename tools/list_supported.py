"""Print docs/supported.md, from the tables that the tracer uses."""

import textwrap

import stocc
from stocc.random.densities import FAMILIES
from stocc.random.scipy_stats import OF_VECTORS
from stocc.random.spellings import LEGACY, STANDARD
from stocc.trace.state.registry import supported

MODULES = ["np", "np.linalg", "np.fft", "np.lib.stride_tricks", "scipy.special", "scipy.linalg"]
MODULES += ["scipy.signal", "scipy.ndimage", "scipy.integrate", "scipy.fft", "scipy.spatial"]
MODULES += ["scipy.spatial.distance", "scipy.stats", "math", "statistics"]
INTRODUCTION = """# Supported functions

<!-- Made by `python tools/list_supported.py > docs/supported.md`. -->

These take values that depend on a draw or on a float argument. Any other library function works
on values that do not. [Writing models](models.md) has the language, and the few options that are
refused.
"""


def section(title, names, lead=""):
    listed = ", ".join(f"`{name}`" for name in sorted(names))
    return f"## {title}\n\n{textwrap.fill(lead + listed, 100)}\n"


def page():
    parts, split = [INTRODUCTION], [name.rpartition(".") for name in supported()]
    for module in MODULES:
        lead = "With `r_`, `c_` and the like-named methods of arrays: " * (module == "np")
        parts.append(section(f"`{module}`", [x for home, _, x in split if home == module], lead))
    own = {"bernoulli", "categorical", "resample"} & {*stocc.random.__all__}
    parts.append(section("Methods of a `Generator`", {*stocc.random.__all__} - own))
    parts.append(section("`stocc.random`", own, "Those of a `Generator`, and "))
    parts.append(section("`np.random` and `RandomState`", LEGACY))
    parts.append(section("`random`", STANDARD))
    lead = "`rvs`, `pdf` or `pmf`, and `logpdf` or `logpmf`, frozen or not, of "
    parts.append(section("Distributions of `scipy.stats`", [*FAMILIES, *OF_VECTORS], lead))
    for method in ("cdf", "sf", "ppf"):
        names = ", ".join(f"`{name}`" for name, x in FAMILIES.items() if getattr(x, method))
        parts.append(f"`{method}` of {names}, and the discrete laws.\n")
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
