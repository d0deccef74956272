"""Reverse mode against forward mode on the same draws, and against exact answers."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.special

import stocc
from stocc.backend.loops import schedule
from stocc.methods import Triples
from stocc.passes.autodiff import tapes
from stocc.trace.state import trees
from tests.references import assert_estimates, define, expectation, slope

pytestmark = pytest.mark.narrow


def assert_modes_agree(function, *args, wrt=0, samples=24):
    forward, reverse = (
        stocc.grad(function, wrt, mode=mode).sample(*args, samples=samples, seed=2)
        for mode in ("forward", "reverse")
    )
    for ours, theirs in zip(trees.leaves(reverse), trees.leaves(forward), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.all(np.isfinite(theirs))
        tolerance = 1e-4 if ours.dtype == np.float32 else 1e-9
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance)
    assert any(np.any(x) for x in trees.leaves(forward))


def wander(theta):
    """Loops of random length, in each other and in branches, with state written in place."""
    field, total = theta.copy(), 0.0
    while np.random.random() < 0.97:
        i = np.random.randint(len(field))
        field[i] = math.sin(field[i - 1]) + theta[0] * np.random.normal()
        if np.random.random() < 0.3:
            for k in range(np.random.poisson(4)):
                total = 0.9 * total + field[k % 4] * theta[i]
                if np.random.random() < 0.1:
                    break
        else:
            field = np.tanh(field + total)
    return total, field


@pytest.mark.parametrize("across", [True, False])
@pytest.mark.parametrize("room", [None, (2, 9), (3, 2)])
def test_loops_of_random_length_however_little_room_the_checkpoints_have(room, across, monkeypatch):
    monkeypatch.setattr(schedule, "_runs_across", lambda _: across)
    if room:
        for name, value in zip(("_BUDGET", "_LEAST_ROWS", "_LEAST_SLOTS"), (0, *room)):
            monkeypatch.setattr(tapes, name, value)
    assert_modes_agree(wander, np.array([0.3, -0.7, 1.1, 0.5]))


def test_nested_arguments_and_jacobians():
    def network(weights, scale, x):
        for layer in weights["layers"]:
            x = np.tanh(x @ layer["w"] + layer["b"] + scale * np.random.gamma(weights["shape"]))
        return {"out": x, "rows": [x.sum(), (scale * 2, 7)]}

    rng = np.random.default_rng(0)
    layers = [{"w": rng.normal(0, 0.4, (3, 3)), "b": [0.1, 0, -0.2]} for _ in range(2)]
    weights = {"layers": layers, "shape": 2, "name": "net"}
    x = rng.normal(size=(2, 3))
    forward, reverse = (
        stocc.grad(network, (0, "scale"), mode=mode)(weights, 0.1, x, samples=50, seed=0)
        for mode in ("forward", "reverse")
    )
    assert reverse.value["out"][0]["layers"][1]["w"].shape == (2, 3, 3, 3)
    assert reverse.value["rows"][1][0][1] == 2
    for part in ("value", "stderr"):
        for ours, theirs in zip(*(trees.leaves(getattr(x, part)) for x in (reverse, forward))):
            assert ours is theirs is None or np.allclose(ours, theirs, 1e-9, 1e-12)


def test_large_products_in_single_precision():
    def loss(scales, w):
        x = np.random.standard_normal((40, 30)).astype(np.float32)
        hidden = np.maximum(x * scales[0] @ (w * scales[1]), 0)
        return (hidden @ w.T * scales[2]).mean()

    w = np.random.default_rng(0).normal(0, 0.2, (30, 50)).astype(np.float32)
    assert_modes_agree(loss, np.float32([0.5, 1, 2]), w, samples=3)


@pytest.mark.parametrize(
    "body",
    [
        "np.where(x > 0, np.sqrt(x), x).sum()",
        "np.where(x > 0, np.log(x) * x[1], 0).sum()",
        "sum(math.sqrt(t) if t > 0 else t for t in x)",
        "np.where(x > 0, (x + 0.5) ** (x / 3), 0).sum()",
        "(np.outer(np.sqrt(x), x) @ np.outer(x, x))[1].sum()",
        "np.linalg.norm(x[:, None, None] - x[:, None], axis=-1).sum()",
        "np.prod([x[0], x[1] - 4, x[1]]) + np.log(x)[1]",
    ],
)
def test_what_is_not_taken_puts_no_nan_in_the_gradient(body):
    assert_modes_agree(define(f"def model(x):\n    return {body}"), np.array([-1.0, 4]), samples=2)


def test_the_last_of_several_writes_to_one_place_counts():
    def model(x):
        y = x * 2
        y[np.random.randint(3, size=5)] = x[[0, 1, 2, 0, 1]] ** 2
        return y

    assert_modes_agree(model, np.array([1.0, 2, 3]))


def test_a_kink_is_reported_and_a_mere_tie_is_not():
    def report(function):
        return stocc.grad(function, mode="reverse")(np.array([0.0, 1, 1]), samples=2).bias

    assert "kink" in report(lambda x: abs(x).sum())
    assert "kink" in report(lambda x: x.max())
    assert "threshold" in report(lambda x: (x[1] < x[2]) * x[1])
    assert report(lambda x: np.maximum(0 * x, 0).sum() + np.max([x[1], x[1]])) is None


@pytest.mark.parametrize(
    "body",
    [
        "np.exp(x - x.max()) @ [1, 2, 4] / np.exp(x - x.max()).sum()",
        "(np.maximum(x, 0) - np.maximum(-x, 0) + abs(x) * x) @ [1, 2, 4]",
        "np.sort(x).sum() + np.hypot(x[0], x[1]) ** 2",
        "np.random.choice(3, p=scipy.special.softmax(x)) * 0 + x[1]",
    ],
)
def test_kinks_that_cancel_leave_the_gradient_right(body):
    model = define(f"def model(x):\n    return {body}", scipy=scipy)
    assert_modes_agree(model, np.zeros(3), samples=2)


def mixed(theta):
    count = np.random.binomial(2, theta[0])
    side = np.random.choice(3, p=[theta[1] / 2, 1 - theta[1], theta[1] / 2])
    for _ in range(side):
        count += (np.random.random(2) < theta[2:] / (1 + count)).sum()
    return count**2 * theta[0], side - count


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["auto", Triples(alternatives=3)])
@pytest.mark.parametrize("at", [[0.3, 0.6, 0.8, 0.4], [0, 1, 0.5, 0], [1, 0, 0.5, 0.5]])
def test_discrete_draws_agree_with_the_sum_over_all_paths(method, at):
    def inward(i):
        """The mean is a polynomial, so differences into the range serve at its edge too."""
        step = (1e-5 if at[i] < 1 else -1e-5) * np.eye(4)[i]
        near = [expectation(mixed, at + k * step) for k in range(3)]
        return (4 * near[1] - 3 * near[0] - near[2]) / (2 * step[i])

    estimate = stocc.grad(mixed, method=method, mode="reverse")(np.array(at), samples=10**6, seed=0)
    assert_estimates(estimate, np.transpose([inward(i) for i in range(4)]), 0.02)


def test_the_other_discrete_laws():
    def model(theta):
        counts = np.random.multinomial(3, scipy.special.softmax(theta))
        rows = stocc.random.categorical(logits=np.outer([1, 2], theta), size=(2, 2))
        others = np.random.poisson(theta[0]), np.random.geometric(theta[1])
        return (
            counts[0] * counts[1],
            rows.sum(),
            np.square(others),
            np.random.negative_binomial(*theta[:2]),
        )

    def mean(theta):
        (a, b, _), (rate, p, _) = scipy.special.softmax(theta), theta
        rows = 2 * (scipy.special.softmax(np.outer([1, 2], theta), 1) @ [0, 1, 2]).sum()
        return np.array([6 * a * b, rows, rate + rate**2, (2 - p) / p**2, rate * (1 - p) / p])

    theta = np.array([1.5, 0.7, 0.2])
    exact = np.transpose([slope(lambda t: mean(theta + t * step), 0) for step in np.eye(3)])
    assert_estimates(stocc.grad(model, mode="reverse")(theta, samples=10**6, seed=0), exact, 0.05)


def test_no_replay_takes_a_path_that_cannot_happen():
    def deaths(rates):
        alive, table = 2, np.arange(3.0)
        for rate in rates:
            alive -= np.random.random() < rate * alive
            alive -= np.random.binomial(1, rate * (alive > 0))
            assert alive >= 0
        left = alive
        while left != 0:  # This would never end from below zero.
            left -= 1
        return table[alive] + math.sqrt(alive)

    rates = np.array([0.3, 0.4, 0.2])
    exact = [slope(lambda t: expectation(deaths, rates + t * step), 0) for step in np.eye(3)]
    assert_estimates(stocc.grad(deaths, mode="reverse")(rates, samples=10**6, seed=0), exact, 0.01)


def test_one_coin_is_not_lost_among_many():
    def model(chances, lone):
        return (np.random.random(len(chances)) < chances).sum() + 5 * (np.random.random() < lone)

    estimator = stocc.grad(model, (0, 1), method="triples")
    with pytest.warns(stocc.StoccWarning, match="few for 20,001 parameters"):
        estimate = estimator(np.full(20_000, 0.5), 0.5, samples=2000, seed=0)
    assert abs(estimate.value[1] - 5) < 4 * estimate.stderr[1] < 0.5
    assert estimate.value[0].mean() == pytest.approx(1, abs=0.1)


def test_the_mode_follows_the_sizes():
    def modes(function, size):
        return "seed" in str(stocc.grad(function).ir(np.full(size, 0.5)))

    assert [modes(lambda x: (x**2).sum(), n) for n in (2, 50)] == [False, True]
    assert not modes(lambda x: x**2, 50)
    assert [modes(lambda p: np.random.binomial(2, p).max(), n) for n in (20, 50)] == [False, True]
    with pytest.raises(stocc.DerivativeError, match="one-sided"):
        stocc.grad(mixed, method=Triples(side="left"), mode="reverse")(np.full(4, 0.5))


@pytest.mark.parametrize("head", ["for _ in range(50):", "while np.random.random() < 0.98:"])
def test_the_way_back_through_an_update_touches_single_elements(head):
    model = define(f"""
def model(theta):
    board, total = np.outer(theta, theta), 0.0
    {head}
        i, j = np.random.randint(37), np.random.randint(37)
        board[i, j] *= theta[j]
        if np.random.random() < 0.5:
            board[i][j - 1] = math.sin(board[i][j] + board.T[j, i - 1])
        for k in range(5):
            total += board[i - k, j] * theta[i]
    return total + board.sum()
""")
    theta = np.linspace(0.5, 1, 37)
    assert_modes_agree(model, theta, samples=3)

    loops = [x for x in stocc.grad(model).stages(theta)["loops"].walk() if x.op == "loop"]
    steps = [x for x in loops if any(inner.op == "if" for inner in x.regions[0].nodes)]
    assert len(steps) >= 2
    within = [x for step in steps for x in step.regions[0].walk() if x.op == "loop"]
    assert not any(x.inputs[0].number in (37, 37 * 37) for x in within)


LONG = """
import re, numpy as np, stocc

@stocc.compile
def relax(target):
    x, step = np.zeros(1000), 0
    {head}
        x = x + 1e-6 * target * (1 - x * x)
        step += 1
    return x.sum()

target = np.linspace(0.5, 1.5, 1000)
slope = stocc.grad(relax)(target, samples=2).value
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(np.abs(slope * np.cosh(target) ** 2 - 1).max(), peak)
"""


@pytest.mark.parametrize("head", ["for _ in range(10**6):", "while step < 10**6:"])
def test_a_million_steps_over_a_thousand_numbers_fit_in_a_gigabyte(head, tmp_path):
    (script := tmp_path / "long.py").write_text(LONG.format(head=head))
    error, kilobytes = map(float, subprocess.check_output([sys.executable, script]).split())
    assert error < 1e-5  # The steps solve x′ = target (1 - x²), so x = tanh(target).
    assert kilobytes < 10**6


def test_a_tape_that_would_not_fit_names_its_loop(monkeypatch):
    def model(x):
        while np.random.random() < 0.5:
            x = np.sin(x)
        return x.sum()

    monkeypatch.setattr(stocc.memory, "_installed", lambda: 10**8)
    with pytest.raises(stocc.LimitError, match=r"tape of this loop(.|\n)*while np.random"):
        stocc.grad(model)(np.ones(10**6))


@pytest.mark.parametrize(
    "middle",
    [
        lambda x: np.sort(np.array([x[0], x[1], 0.5]))[1],
        lambda x: max(min(x[0], x[1]), min(max(x[0], x[1]), 0.5)),
        lambda x: np.median(x[:3]) * np.random.poisson(x[0]),
        lambda x: np.median(x) * np.random.exponential(),
    ],
)
def test_a_kink_with_one_piece_in_opposite_directions_is_flagged(middle):
    tied = np.full(5, 0.5)
    assert "kink" in stocc.grad(middle, mode="reverse")(tied, samples=2000, seed=0).bias
    assert "kink" in str(stocc.taylor(middle, order=1)(tied, samples=2000, seed=0))
