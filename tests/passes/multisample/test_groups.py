"""The multi-sample estimators and credit by row, against exact sums."""

import functools
import itertools
import random

import numpy as np
import pytest
from scipy.special import expit, softmax

import stocc
from stocc.methods import ARMS, ARSM, CARMS, LOORF, DiCE, DisARM, GumbelSoftmax, Unordered
from stocc.random import bernoulli, categorical
from tests.references import assert_estimates, exact_derivative, slope

pytestmark = pytest.mark.narrow

ANY = [LOORF(3), Unordered(3), ARSM(), CARMS(4), CARMS(3, "gaussian"), CARMS(2)]
BINARY = [ARMS(4), ARMS(3, "gaussian"), DisARM()]
RUN = {"samples": 200_000, "seed": 0}


def cost(z, logits):
    return np.cos(z[0] * (z[1] + 1)) + z[1] * logits[0, 0] ** 2


def pair(logits):
    return cost(categorical(logits=logits), logits)


def gradient(function, at):
    steps = np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([slope(lambda t: function(at + t * x), 0) for x in steps], at.shape)


def pair_mean(logits):
    p = softmax(logits, -1)
    return sum(p[0, i] * p[1, j] * cost((i, j), logits) for i, j in np.ndindex(p.shape[1:] * 2))


@functools.cache
def pair_estimator(method, mode):
    return stocc.value_and_grad(pair, method=method, mode=mode)


@pytest.mark.parametrize(
    ("method", "categories"),
    [*itertools.product(ANY, (2, 3, 10)), *((x, 2) for x in BINARY)],
    ids=str,
)
@pytest.mark.sweep
def test_each_is_unbiased_for_skewed_chances_and_a_cost_that_uses_them(method, categories):
    logits = 1.5 * np.random.default_rng(categories).normal(size=(2, categories))
    mode = "forward" if categories == 2 else "reverse"
    mean, slopes = pair_estimator(method, mode)(logits, **RUN)
    assert_estimates(mean, pair_mean(logits), 0.02)
    assert_estimates(slopes, gradient(pair_mean, logits), 0.03)
    assert slopes.method == type(method).__name__.lower()


def test_with_two_categories_carms_is_arms_by_its_own_formula():
    size, p = 5, 0.3

    def coin(logit):
        return bernoulli(logits=logit)

    means, slopes = stocc.value_and_grad(coin, method=ARMS(size)).sample(
        np.log(p / (1 - p)), seed=0
    )
    both = max(2 * p ** (1 / (size - 1)) - 1, 0) ** (size - 1)
    correlation = (both - p * p) / (p * (1 - p))
    np.testing.assert_allclose(slopes, size / (size - 1) * means * (1 - means) / (1 - correlation))
    two = stocc.grad(lambda x: categorical(logits=np.array([0, x])), method=CARMS(size))
    np.testing.assert_allclose(two.sample(np.log(p / (1 - p)), seed=0), slopes)


def toy(logits):
    hot = categorical(logits=logits)[:, None] == np.arange(3)
    return (np.outer([1, 2, 3], [1, 2, 3]) * hot).sum()


def toy_in_a_loop(logits):
    z = categorical(logits=logits)
    return sum((d + 1) * (z[d] + 1) for d in range(3))


def toy_as_a_whole(logits):
    return abs(toy(logits))


@pytest.mark.parametrize(
    ("model", "method", "variance"),
    [
        (toy, LOORF(3), 2.59),
        (toy_in_a_loop, CARMS(3), 1.26),
        (toy_as_a_whole, LOORF(3), 8.81),
        (toy_as_a_whole, CARMS(3), 7.53),
    ],
)
def test_the_toy_has_the_papers_variance_and_less_by_row(model, method, variance):
    logits = 1e-12 * np.eye(3)  # A tie would be looked at from both sides, by a second kernel.
    estimate = stocc.grad(model, method=method)(logits, **RUN)
    assert_estimates(estimate, np.outer([1, 2, 3], [-1, 0, 1]) / 3, 0.004)
    assert (estimate.stderr**2).sum() * RUN["samples"] == pytest.approx(variance, rel=0.02)


SPELLINGS = [
    lambda p: np.random.choice(3, p=[p, p * p, 1 - p - p * p]),
    lambda p: np.random.multinomial(1, [p, p * p, 1 - p - p * p]) @ [0, 1, 2],
    lambda p: random.choices(range(3), [p, p * p, 1 - p - p * p])[0],
    lambda p: categorical([p, p * p, 1 - p - p * p], size=(2, 1, 2))[1, 0, 0],
    lambda p: 2 * (np.random.random() > p + p * p / 2),
    lambda p: 2 - 2 * np.random.binomial(1, p + p * p / 2),
]


@pytest.mark.parametrize("draw", SPELLINGS)
def test_any_spelling_is_coupled(draw):
    estimator = stocc.grad(draw, method="loorf")
    assert_estimates(estimator(0.3, **RUN), -2.6, 0.01)
    assert "coupled across the 4 evaluations" in str(estimator.explain(0.3))


def layers(p, trials):
    first = np.random.random(2) < np.array([p, p * p])
    second = np.random.choice(3, p=softmax(np.array([0, p, 1]) * (1 + first.sum())))
    total = np.random.binomial(trials, p) * first[0]
    for _ in range(second):
        total += np.random.random() < p
    return np.array([total**2 + p * first[1], second])


@pytest.mark.parametrize(
    ("method", "mode", "trials", "third"),
    [
        (CARMS(3), "forward", 2, "dice"),
        (Unordered(3), "reverse", 1, "dice"),
        (DisARM(), "reverse", 1, "disarm"),
    ],
)
def test_later_layers_and_other_laws_stay_unbiased(method, mode, trials, third):
    estimator = stocc.grad(layers, method=method, mode=mode)
    exact = exact_derivative(layers, 0.4, trials)
    assert_estimates(estimator(0.4, trials, samples=400_000, seed=0), exact, 0.03)
    name = type(method).__name__.lower()
    rows = estimator.explain(0.4, trials).rows
    assert [row.estimator for row in rows] == [name, "dice", third, "dice"]


def test_one_draw_can_ask_for_it_beside_jumps_and_noise():
    def model(p):
        count = bernoulli(p, method=ARMS(3)) * stocc.random.poisson(p)
        return (count + np.random.normal(p)) ** 2

    estimate = stocc.grad(model)(0.4, **RUN)
    assert_estimates(estimate, slope(lambda p: p * (p + p * p) + 2 * p**3 + p * p, 0.4), 0.02)
    assert estimate.method == "arms+triples"


EXTREMES = [
    [[0.3, -np.inf, 0], [1000, -1000, 0]],
    [[0.5, 0, -720], [-1000, 0, 0.4]],
    [[0.5, -40, 0], [-40, 0, -45]],
]


@pytest.mark.parametrize("method", [*ANY, "gumbel_softmax", CARMS(sampler="gumbel")], ids=str)
def test_extreme_logits(method):
    for logits in EXTREMES:
        _, slopes = pair_estimator(method, "reverse")(np.array(logits), samples=50_000, seed=0)
        assert np.isfinite(slopes.value).all()
        if method in ANY:
            assert_estimates(slopes, gradient(pair_mean, np.array(logits)), 0.03)


@pytest.mark.parametrize("method", [*ANY[:4], "gumbel_softmax"], ids=str)
def test_an_empty_category_and_a_single_one(method):
    values = np.array([1.0, 5, 2])

    def model(p):
        return values[categorical(p)] + categorical(logits=p[:1])

    estimate = stocc.grad(model, method=method)(np.array([0.5, 0, 0.5]), **RUN)
    assert np.isfinite(estimate.value).all()
    if method in ANY:
        assert_estimates(estimate, values - 1.5, 0.05)


@pytest.mark.filterwarnings("ignore:a few samples")  # A group of 40 seldom lacks a category.
def test_the_biased_ones_say_so_and_are_near():
    logits = np.array([[0.3, 0, -0.4]] * 3)
    p = softmax(logits[0])
    exact = np.outer([1, 2, 3], p * (np.arange(3) - p @ np.arange(3)))
    for method, cause, slack, samples in [
        (GumbelSoftmax(0.05), "softmax", 0.03, 100_000),
        (CARMS(40, sampler="gumbel", clip=10), "estimated", 0.06, 1000),
        (CARMS(3, clip=0.1), "clipped", 1, 1000),
    ]:
        estimate = stocc.grad(toy, method=method)(logits, samples=samples, seed=0)
        assert cause in estimate.bias
        assert estimate.stderr.max() < slack / 2
        np.testing.assert_allclose(estimate.value, exact, atol=slack)
    relaxed = stocc.value_and_grad(lambda x: 3 * bernoulli(logits=x), method=GumbelSoftmax(0.05))
    np.testing.assert_allclose(
        [x.value for x in relaxed(1.0, **RUN)], [3 * expit(1), 3 * expit(1) * expit(-1)], 0.02
    )


def test_a_relaxed_draw_may_be_written_as_a_one_hot_vector_but_must_have_a_tangent():
    def by_writing(logits):
        hot = np.zeros(3)
        hot[categorical(logits=logits)] = 1
        return (hot @ [1, 5, 2]) ** 2

    def by_comparing(logits):
        return ((categorical(logits=logits) == np.arange(3)) @ np.array([1.0, 5, 2])) ** 2

    def by_looking_up(logits):
        return (np.eye(3)[categorical(logits=logits)] @ [1, 5, 2]) ** 2

    def by_branching(logits):
        return np.sin(1.0) if categorical(logits=logits) > 1 else 0.0

    def slopes(model):
        return stocc.grad(model, method="gumbel_softmax").sample(np.arange(3.0), samples=9, seed=0)

    for other in (by_writing, by_looking_up):
        np.testing.assert_allclose(slopes(other), slopes(by_comparing))
    with pytest.raises(stocc.DerivativeError, match=r"(?s)one-hot vector.*logits\) > 1"):
        slopes(by_branching)


def test_the_encoder_runs_once_for_the_group():
    def model(weights, x):
        return np.tanh(categorical(logits=np.tanh(x @ weights)) @ x).sum()

    graph = stocc.grad(model, method="loorf").stages(np.ones((4, 3)), np.ones((5, 4)))["averaged"]
    assert [node.op for node in graph.nodes].count("tanh") == 1
    assert [node.op for node in graph.walk()].count("tanh") == 2


def test_members_that_share_a_large_matrix_run_at_once_with_the_same_result(monkeypatch):
    def model(logits, matrix):
        hot = categorical(logits=logits)[..., None] == np.arange(4)
        out = hot.reshape(3, -1) @ matrix
        out[0, 1] = bernoulli(logits=out[1, 0], method=DiCE(None))
        return np.sort(out)[:, -2:].sum() + np.tanh(out @ out.T).cumsum(1)[::2, 1].mean()

    rng = np.random.default_rng(0)
    arguments = rng.normal(size=(3, 16, 4)), rng.normal(size=(64, 64)) / 16
    at_once = stocc.grad(model, (0, 1), method="loorf")
    assert any(
        x.op == "matmul" and x.result.shape == (12, 64) for x in at_once.ir(*arguments).nodes
    )
    monkeypatch.setattr("stocc.passes.multisample.groups.is_worth_batching", lambda *_: False)
    in_turn = stocc.grad(model, (0, 1), method="loorf")
    for a, b in zip(*(f.sample(*arguments, samples=3, seed=0) for f in (at_once, in_turn))):
        np.testing.assert_allclose(a, b, atol=1e-10)


def test_a_small_part_of_a_gradient_does_not_keep_the_rest_alive():
    estimator = stocc.grad(lambda a, b: (a * a).sum() + b.sum(), (0, 1), mode="reverse")
    large, small = estimator(np.ones(1000), np.ones(2), samples=1).value
    assert (large == 2).all()
    assert (small == 1).all()
    assert small.base is None or small.base.size == 2


WEIGHTS = np.array([[1.0, -2], [0.5, 1]])


def stepped(z, p):
    for _ in range(2):
        z = z + (np.random.random(3) < p / (1 + z[:, 0]))[:, None]
    return (z**2).sum()


def shifted(z, p):
    for _ in range(5):
        z[1:] = z[:-1] * 0.5 + z[1:] ** 2 / 4
    return z.sum()


def written(z, p):
    out = np.zeros(3)
    for i in range(3):
        out[i] = z[i, 0] * z[2 - i, 1]
    out[int(z[0, 0])] += z[1, 1]
    return (out**2).sum()


@pytest.mark.parametrize(
    "use",
    [
        lambda z, p: np.tanh(z @ WEIGHTS).mean(),
        lambda z, p: np.tanh(WEIGHTS @ z.T).sum(1) @ [1, p],
        lambda z, p: (np.cumsum(z, 0) ** 2).sum() + (np.sort(z, 1)[:, 0] * z[::-1, 1]).sum(),
        lambda z, p: np.exp(z - z.mean(0)).sum() + np.where(z[:, 0], z[:, 1], p).sum(),
        lambda z, p: (z[z[:, 0].astype(int), 1] * z[:, 1]).sum(),
        lambda z, p: np.concatenate([z[:2, 0] * z[1:, 1], [p], z.max(1)]).sum(),
        lambda z, p: sum(z[i].prod() + z[i - 1, 0] * z[i, 1] for i in range(3)),
        lambda z, p: (z**2).sum(1).sum() if z[0, 0] else z[1].prod(),
        stepped,
        shifted,
        written,
    ],
)
def test_credit_by_row_never_drops_a_score_that_counts(use):
    def model(p):
        return use(1.0 * (np.random.random((3, 2)) < p * np.array([1, 1.5])), p)

    exact = exact_derivative(model, 0.4)
    assert_estimates(stocc.grad(model, method="score")(0.4, **RUN), exact, 0.02 * (1 + abs(exact)))


def test_dice_gains_from_rows_at_every_order_and_over_time():
    def agents(p, count):
        wealth = np.zeros(count)
        for _ in range(3):
            wealth += np.random.random(count) < p
        return (wealth**2).mean()

    for transform, exact in ((stocc.grad, 3 + 12 * 0.4), (stocc.hessian, 12)):
        few, many = (transform(agents, method="score")(0.4, n, seed=0) for n in (2, 200))
        assert_estimates(many, exact, few.stderr / 8)


def test_bad_requests():
    for bad in (
        lambda: CARMS(1),
        lambda: LOORF(2.5),
        lambda: ARMS(copula="t"),
        lambda: GumbelSoftmax(0),
        lambda: CARMS(clip=-1),
        lambda: CARMS(sampler="x"),
    ):
        with pytest.raises(ValueError, match="must be"):
            bad()
    for method, model in [
        ("loorf", lambda p: np.random.poisson(p)),
        ("gumbel_softmax", lambda p: np.random.normal(p)),
        ("arms", SPELLINGS[0]),
        ("auto", lambda p: stocc.random.poisson(p, method="carms")),
    ]:
        with pytest.raises(stocc.DerivativeError, match="no draw that it applies to"):
            stocc.grad(model, method=method)(0.3)
    with pytest.raises(stocc.DerivativeError, match="first derivatives only"):
        stocc.hessian(SPELLINGS[0], method="carms")(0.3)
    with pytest.raises(stocc.DerivativeError, match="both the methods"):
        stocc.grad(lambda p: bernoulli(p, method="arms") * bernoulli(p), method="loorf")(0.3)
    for method, categories, most in [
        (Unordered(13), 3, 12),
        (CARMS(257), 3, 256),
        (CARMS(), 1025, 1024),
        (ARSM(), 101, 100),
    ]:
        with pytest.raises(stocc.LimitError, match=f"up to {most}"):
            stocc.grad(lambda x: categorical(logits=x), method=method)(np.zeros(categories))


def test_a_program_in_which_nothing_can_be_coupled_says_so():
    def heads(p):
        return sum(bernoulli(p) for _ in range(9))

    with pytest.warns(stocc.StoccWarning, match=r"(?s)arms couples only.*bernoulli\(p\)"):
        estimate = stocc.grad(heads, method="arms")(0.3, **RUN)
    assert_estimates(estimate, 9, 0.03)
