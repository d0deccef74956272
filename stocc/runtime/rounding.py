"""A number with its error, as text."""

import math


def rounded(value: float, error: float) -> str:
    """To two digits of the error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.12g} ± {error:g}"
    error = max(float(f"{error:.1e}"), 5e-324)
    place = math.floor(math.log10(error)) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if size - place > 15:  # An error of mere rounding.
        return f"{value:.15g} ± {error:.2g}"
    if -5 < size < 7:
        digits = max(-place, 0)
        return f"{round(value, -place) + 0.0:.{digits}f} ± {error:.{digits}f}"
    scale = 10.0**size
    return f"({value / scale:.{size - place}f} ± {error / scale:.{size - place}f})e{size:+03d}"
