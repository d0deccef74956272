"""The terms that a truncated polynomial keeps. Each is a tuple with one exponent a variable."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from stocc.errors import LimitError, Source

Monomial: TypeAlias = tuple[int, ...]
Terms: TypeAlias = tuple[Monomial, ...]
"""By rising degree, from the constant on. With a term it has all that divide it."""

MOST_TERMS = 256


def products(variables: int, factors: Iterable[Sequence[int]]) -> Terms | None:
    """The products of at most one variable from each of `factors`; None if they are too many."""
    if variables >= MOST_TERMS:
        return None
    found = {(0,) * variables}
    for among in factors:
        found |= {(*m[:i], m[i] + 1, *m[i + 1 :]) for m in found for i in among}
        if len(found) > MOST_TERMS:
            return None
    return tuple(sorted(found, key=lambda m: (sum(m), [-x for x in m])))


def too_many_terms(variables: int) -> LimitError:
    return LimitError(
        f"this order in {variables:,} parameters has more than {MOST_TERMS} terms",
        "Lower the order, give one for each parameter, or expand in fewer parameters.",
        Source.of_caller(),
    )


@functools.lru_cache(maxsize=4096)
def splittings(m: Monomial) -> list[tuple[Monomial, Monomial]]:
    """Every pair whose product is `m`."""
    divisors = itertools.product(*(range(x + 1) for x in m))
    return [(k, tuple(x - y for x, y in zip(m, k, strict=True))) for k in divisors]
