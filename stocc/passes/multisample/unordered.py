"""Outcomes of a whole array of categorical draws without replacement, and their weights.

The weights (Kool et al., 2020) are the chances that a member came first, or that two did, given the
set. With q(T) the chance of the rest of the set after its subset T, over their masses' product,

    q(T) = Σ q(T + i) / (1 - mass of T),

member m has the weight q(m) / q(), and a pair q(m, n) / q().
"""

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, equal, exp, full, log, maximum, repeat, where
from stocc.ir.graph import Value
from stocc.ir.types import BOOL, FLOAT, INT, Type

MOST_MEMBERS = 12
_NOTHING_LEFT = 1e-12


def without_replacement(uniforms: Value, p: Value) -> tuple[Value, Value, Value]:
    """The members, their weights, and each pair's weight over that of its first member.

    Once no outcome is left, a member has no weight.
    """
    size = uniforms.shape[0]
    members, masses, real = _sample(uniforms, p)
    rest, bits = (
        maximum(1 - shaping.reduce("add", masses), 0),
        as_value(1) << shaping.positions((size,)),
    )

    def step(done: Value, table: Value) -> list[Value]:
        subset = (1 << size) - 1 - done
        left = real & equal(subset & bits, 0)
        ways = shaping.reduce("add", where(left, shaping.gather(table, subset | bits), 0.0))
        room = maximum(rest + shaping.reduce("add", where(left, masses, 0.0)), 1e-18)
        return [
            shaping.with_row(table, subset, where(shaping.reduce("or", left), ways / room, 1.0))
        ]

    (table,) = repeat(1 << size, step, [full(Type(FLOAT, (1 << size,)))])
    singles, column = shaping.gather(table, bits), (size, 1)
    pairs = shaping.gather(table, shaping.reshape(bits, column) | bits) / shaping.reshape(
        singles, column
    )
    return members, where(real, singles / shaping.row(table, 0), 0.0), where(real, pairs, 0.0)


def _sample(uniforms: Value, p: Value) -> tuple[Value, Value, Value]:
    """Draw by draw. A choice loses the mass of the earlier members that have agreed so far."""
    (size, count), categories = uniforms.shape, p.shape[-1]
    everyone = shaping.positions((size,))

    def member(m: Value, members: Value, tails: Value, masses: Value, real: Value) -> list[Value]:
        def choose(d: Value, own: Value, agree: Value, exists: Value) -> list[Value]:
            theirs = shaping.gather(members, everyone, d)
            same = equal(shaping.coordinate((categories, size), 0), theirs) & agree
            share = 1 - shaping.reduce(
                "add", where(same, shaping.gather(tails, everyone, d), 0.0), 1
            )
            ends = apply("cumsum", shaping.row(p, d) * where(share > _NOTHING_LEFT, share, 0.0))
            total = shaping.row(ends, categories - 1)
            found = shaping.search(ends, shaping.gather(uniforms, m, d) * total, right=True)
            found = where(total > 0, found, shaping.gather(members, 0, d))
            return [
                shaping.with_row(own, d, found),
                agree & equal(theirs, found),
                exists & (total > 0),
            ]

        own, _, exists = repeat(count, choose, [full(Type(INT, (count,))), real, True])
        logs = log(shaping.take_last(p, own))
        later = shaping.flip(apply("cumsum", shaping.flip(logs)))
        news = own, exp(later - logs), where(exists, exp(shaping.row(later, 0)), 0.0), exists
        pairs = zip((members, tails, masses, real), news, strict=True)
        return [shaping.with_row(table, m, new) for table, new in pairs]

    types = [Type(INT, uniforms.shape), uniforms.type, Type(FLOAT, (size,)), Type(BOOL, (size,))]
    members, _, masses, real = repeat(size, member, [full(x) for x in types])
    return members, masses, real
