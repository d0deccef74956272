"""The terms that a truncated polynomial keeps. Each is a tuple with one exponent a variable."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from stocc.errors import DerivativeError, LimitError, Source
from stocc.settings import whole_number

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


def as_order(given: Any) -> int | tuple[int, ...]:
    """A total degree, or one for each variable."""
    if isinstance(given, Iterable):
        return tuple(whole_number("order", x, 0) for x in given)
    return whole_number("order", given, 0)


@functools.lru_cache(maxsize=64)
def series_terms(order: int | tuple[int, ...], variables: int) -> Terms:
    if isinstance(order, tuple) and len(order) != variables:
        cause = f"order={order} must have one degree for each of the {variables} parameters"
        raise DerivativeError(cause, source=Source.of_caller())
    if isinstance(order, tuple):
        factors: Any = ([i] for i, degree in enumerate(order) for _ in range(degree))
    else:
        factors = (range(variables) for _ in range(min(order, MOST_TERMS)))
    if (terms := products(variables, factors)) is None:
        raise too_many_terms(variables)
    return terms
