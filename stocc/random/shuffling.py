"""Distinct indices in a random order, as programs of simpler draws."""

from stocc.ir import shaping
from stocc.ir.build import cond, equal, full, hold, repeat, where
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.structure import require
from stocc.ir.types import INT, Type
from stocc.laws.discrete import CATEGORICAL, INTEGERS
from stocc.random.drawing import draw


def without_replacement(population: Value, count: int) -> Value:
    """`count` of the indices below `population`, each order as likely as any other."""
    if count < 0:
        raise ValueError(f"cannot take {count} items")
    require(population >= count, f"cannot take {count} of {{}} without replacement", population)
    place = shaping.positions((count,))
    ranks = draw(INTEGERS, (count,), population - 1 - place)  # each among those that are left

    def make_room(step: Value, chosen: Value) -> list[Value]:
        earlier = count - 1 - step
        return [chosen + ((place > earlier) & (chosen >= shaping.row(chosen, earlier)))]

    def swap(i: Value, items: Value) -> list[Value]:
        j = i + shaping.row(ranks, i)
        first, second = shaping.row(items, i), shaping.row(items, j)
        return [shaping.with_row(shaping.with_row(items, i, second), j, first)]

    if population.number is None or count * count <= population.number:
        return repeat(count, make_room, [ranks])[0]
    (items,) = repeat(count, swap, [shaping.positions((population.number,))])
    return shaping.along(items, 0, 0, count)


def unshuffled(population: Value, count: int) -> Value:
    """In the order of NumPy's `choice(..., shuffle=False)`, which is that of Floyd's algorithm."""

    def floyd() -> list[Value]:
        require(population >= count, f"cannot take {count} of {{}} without replacement", population)
        tops = population - count + shaping.positions((count,))
        tries = draw(INTEGERS, (count,), tops)

        def step(i: Value, chosen: Value) -> list[Value]:
            taken = shaping.reduce("or", equal(chosen, shaping.row(tries, i)))
            index = where(taken, shaping.row(tops, i), shaping.row(tries, i))
            return [shaping.with_row(chosen, i, index)]

        return [*repeat(count, step, [full(Type(INT, (count,)), -1)])]

    if count <= 0:
        return without_replacement(population, count)
    shuffled = is_always_shuffled(population, count)
    return cond(shuffled, lambda: [without_replacement(population, count)], floyd)[0]


def is_always_shuffled(population: Value, count: Operand) -> Value:
    """NumPy takes a large share of a large population by shuffling it."""
    return (population > 10_000) & (population // 20 < count)


def successive(p: Value, count: int) -> Value:
    """Each index is drawn from those that are left, with their probabilities in proportion."""
    possible = shaping.reduce("add", (hold(p) > 0).astype(INT))
    problem = f"cannot take {count} without replacement where {{}} have a probability above 0"
    require(possible >= count, problem, possible)

    def step(i: Value, chosen: Value, left: Value) -> list[Value]:
        index = draw(CATEGORICAL, (), left / shaping.reduce("add", left))
        return [shaping.with_row(chosen, i, index), shaping.with_row(left, index, 0.0)]

    return repeat(count, step, [full(Type(INT, (count,))), p])[0]
