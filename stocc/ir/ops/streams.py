"""The ops that turn a position in a program into random bits. No generator state exists.

A stream is a 64-bit key, and its n-th counter is key + n·γ. A counter is spent in one of two ways:
`uniform` mixes it as SplitMix64 does, and `fork` hashes it into the key of a new stream. Each
function here works on NumPy's integers and on values of the graph alike.
"""

from typing import Any

from stocc.ir.build import as_value
from stocc.ir.ops.elementwise import INTEGER, op
from stocc.ir.registry import define
from stocc.ir.types import BITS, FLOAT, INT, Type

GAMMA = 0x9E3779B97F4A7C15
"""2⁶⁴ over the golden ratio, made odd."""


def mix(bits: Any) -> Any:
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def counter(key: Any, position: Any) -> Any:
    return key + position * GAMMA


def fork(counter: Any) -> Any:
    # The constant, the fraction of √2, keeps the inner mix apart from the counter's own uniform.
    return mix(mix(counter ^ 0x6A09E667F3BCC908))


def _fraction(bits: Any) -> Any:
    return (bits >> 11).astype(INT).astype(FLOAT) * 2.0**-53


def uniform(counter: Any) -> Any:
    """A multiple of 2⁻⁵³ in [0, 1)."""
    return _fraction(mix(counter))


def pick_uniform(counter: Any) -> Any:
    """A second uniform for the price of a product, for an estimator's choice about a draw.

    With the first it forms a golden-ratio lattice of 2⁶⁴ points, so whatever interval the first
    falls in, this one is uniform.
    """
    return _fraction(mix(counter) * GAMMA)


def _uniform_type(counter: Type) -> Type:
    return Type(FLOAT, counter.shape)


op("counter", INTEGER, counter, definition=counter)
op("fork", INTEGER, fork, definition=fork)
op("bits", INTEGER, mix, definition=mix)
op("uniform", _uniform_type, uniform, definition=uniform)
op("pick_uniform", _uniform_type, pick_uniform, definition=pick_uniform)

# Which sample of its run a key belongs to, for a kernel whose samples have inputs of their own.
define("sample_number", lambda key: Type(INT), lambda key: 0)

# Which evaluation of its group this is. The first, until `passes.multisample` runs them all.
define("member", lambda key: Type(INT), lambda key: 0, definition=lambda key: as_value(0))

KEY = Type(BITS)
