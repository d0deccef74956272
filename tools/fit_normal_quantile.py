"""Print the coefficients in `stocc/random/normal_quantile.py`. Needs mpmath.

With t = 2u - 1 and w = -log(1 - t²), the normal quantile is t times a smooth function of w. It is
fitted in w where w is small, and in √w from there to the last double below one.
"""

import mpmath as mp

mp.mp.dps = 50


def ratio(w):
    t = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(t) / t


for name, function, radius, terms in [
    ("_CENTRE", lambda x: ratio(x + 3.125), 3.125, 24),
    ("_TAIL", lambda x: ratio((x + 4.26) ** 2), 1.76, 36),
]:
    coefficients, error = mp.chebyfit(function, [-radius, radius], terms, error=True)
    print(f"# Largest error: {mp.nstr(error, 2)}")
    print(f"{name} = (")
    for start in range(0, terms, 3):
        print("    " + " ".join(f"{float(c)!r}," for c in coefficients[::-1][start : start + 3]))
    print(")  # fmt: skip")
