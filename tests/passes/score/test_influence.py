"""Scores in nested loops, where some state starts afresh and some lives on, against exact sums."""

import random
import textwrap

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, define, exact_derivatives

pytestmark = pytest.mark.narrow


def total_of_a_level(p):
    level, cost = 0, 0.0
    for _ in range(3):
        seen = 0
        for _ in range(2):
            level += np.random.random() < p
            seen += level
        cost += seen**2
    return cost


def three_deep(p):
    wear, cost = 0, 0.0
    for _ in range(2):
        for _ in range(2):
            worst = 0
            for _ in range(2):
                wear += np.random.binomial(1, p)
                worst = max(worst, wear % 3 + wear)
            cost += worst
    return cost


def inner_while(p):
    debt, cost = 0, 0.0
    for _ in range(3):
        tries = paid = 0
        while tries < 2:
            tries += 1
            debt += np.random.random() < p
            paid += debt
            if debt == 2:
                break
        cost += np.sqrt(paid)
    return cost


def outer_break(p):
    load, cost = 0, 0.0
    for _ in range(3):
        strain = 0
        for _ in range(2):
            load += np.random.random() < p
            strain += load
        cost += strain**2
        if np.random.random() < 0.2:
            break
    return cost


def _until_full(tank, p):
    for step in range(2):
        tank[0] += np.random.random() < p
        if tank[0] >= 2:
            return 5 - step
    return 0


def early_return(p):
    tank = [0]
    return sum(_until_full(tank, p) ** 2 for _ in range(3))


def rows_of_an_array(p):
    heights, cost = np.zeros(2), np.zeros(2)
    for _ in range(2):
        area = np.zeros(2)
        for _ in range(2):
            heights += np.random.random(2) < p
            area += heights
        cost += area**2
    return cost @ np.array([1.0, 0.5])


def growing_list(p):
    sold, weeks = [], []
    for _ in range(3):
        busy = 0
        for _ in range(2):
            if np.random.random() < p:
                sold.append(1.0)
            busy += len(sold)
        weeks.append(busy**2)
    return sum(weeks)


def state_in_the_law(p):
    mood, cost = 0, 0.0
    for _ in range(3):
        good = 0
        for _ in range(2):
            mood = int(np.random.random() < p * (0.3 + 1.5 * mood))
            good += mood
        cost += good**2
    return cost


def product_across_ages(p):
    """Both factors hold the draws of earlier outer steps, so it is not linear in them."""
    level, cost = 0.0, 0.0
    for _ in range(3):
        start = level
        for _ in range(2):
            level += np.random.binomial(1, p)
        cost += start * level
    return cost


PROGRAMS = [
    total_of_a_level,
    three_deep,
    inner_while,
    outer_break,
    early_return,
    rows_of_an_array,
    growing_list,
    state_in_the_law,
    product_across_ages,
]


def assert_scores_are_right(function):
    mean, first, second = exact_derivatives(function, 0.4, 2)
    size = abs(mean) + abs(first) + abs(second)
    model, options = stocc.compile(function), {"samples": 200_000, "seed": 1}
    assert_estimates(stocc.grad(model, method="score")(0.4, **options), first, 0.03 * size)
    assert_estimates(stocc.hessian(model)(0.4, **options), second, 0.1 * size)


@pytest.mark.parametrize("function", PROGRAMS)
def test_a_fresh_total_keeps_the_scores_of_the_state_that_it_reads(function):
    assert_scores_are_right(function)


@pytest.mark.parametrize("function", [total_of_a_level, inner_while, product_across_ages])
def test_and_so_it_does_with_control_variates(function, always_controlled):
    exact = exact_derivatives(function, 0.4, 1)[1]
    assert_estimates(stocc.grad(function)(0.4, samples=200_000, seed=1), exact, 0.01 * exact)


def nested_program(seed):
    """Loops in loops over three variables, each of which may be reset or charged at any depth."""
    pick = random.Random(seed)

    def statement(depth):
        a, b = pick.choices(["x", "y", "s[0]", "s[1]"], k=2)
        charge = pick.choice([f"{a} ** 2", f"{a} * {b}", a, f"({a} > 1)"])
        return pick.choice(
            [
                f"{a} = 0.0",
                f"{a} += {b}",
                f"{a} = min({a} + {b}, 3.0)",
                f"cost += {charge}",
                f"if {b} > 1:\n    {pick.choice([f'cost += {charge}', f'{a} += 1'])}",
                f"if {a} > 2:\n    {'break' if depth and pick.random() < 0.7 else 'return cost'}",
            ][: 6 if pick.random() < 0.4 else 5]
        )

    def block(depth, deepest):
        lines = [statement(depth) for _ in range(pick.randint(1, 2))]
        if depth == deepest:
            chance = pick.choice(["p", "p / (1 + y)", "p * p"])
            drawn = pick.choice(["x", "s[0]"])
            lines += [f"{drawn} += np.random.random() < {chance}", f"y += {drawn}"]
            pick.shuffle(lines)
            return "\n".join(lines)
        head = f"for i{depth} in range({3 if (depth, deepest) == (0, 2) else 2}):\n"
        if pick.random() < 0.2:
            head = f"i{depth} = 0\nwhile i{depth} < 2 and x < 3:\n    i{depth} += 1\n"
        inner = head + textwrap.indent(block(depth + 1, deepest), "    ")
        fresh = ["y = 0.0"] * (pick.random() < 0.6)
        return "\n".join([*fresh, *lines[1:], inner, "cost += y ** 2", lines[0]])

    state = pick.choice(["np.zeros(2)", "[0.0, 0.0]"])
    body = (
        f"x, y, s, cost = 0.0, 0.0, {state}, 0.0\n{block(0, pick.choice([2, 2, 3]))}\nreturn cost"
    )
    return f"def model(p):\n{textwrap.indent(body, '    ')}\n"


@pytest.mark.parametrize("seed", range(8))
def test_generated_nests(seed):
    assert_scores_are_right(define(nested_program(seed)))
