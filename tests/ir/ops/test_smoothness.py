"""What every op and every law says of where it is not smooth, against a search of its values."""

import itertools

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats

from stocc.ir.build import Builder, as_value
from stocc.ir.graph import Graph, Value
from stocc.ir.interpret import interpret
from stocc.ir.registry import OPS, define
from stocc.ir.types import FLOAT, Type
from stocc.laws.continuous import Placed
from stocc.laws.law import ContinuousLaw, DiscreteLaw
from stocc.passes.analysis.signs import ALWAYS_POSITIVE, SIGN_KEEPING

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def evaluated(rule, *operands):
    """A rule in traced arithmetic, on NumPy's values."""
    operands = [np.asarray(x) for x in operands]
    graph = Graph(tuple(Value(Type(x.dtype, x.shape)) for x in operands))
    with Builder().inside(graph):
        graph.results = (as_value(rule(*graph.params)),)
    return interpret(graph, operands)[0]


def arity(op):
    """Of an elementwise op that takes reals and no attributes; else 0."""
    for count in [len(op.slopes)] if op.slopes else (2, 3, 1):
        try:
            op.infer(*[Type(FLOAT)] * count)
            with np.errstate(all="ignore"):
                ufunc = isinstance(op.evaluate, np.ufunc)
                if (not ufunc or op.evaluate.nin == count) and op.evaluate(
                    *[0.5] * count
                ) is not None:
                    return count
        except (TypeError, AttributeError, ValueError):
            pass
    return 0


REAL = [name for name, op in OPS.items() if op.elementwise and op.evaluate and arity(op)]
REAL.remove("normal_quantile")  # A sampler's own, which is applied to nothing that moves.
STEP = 2.0**-10
LINE = np.arange(-3.25, 3.25, STEP)
"""Its points are exact, and those where an op may be rough lie among them."""


def lines(count):
    """The operands along lines on which one moves, with their speeds."""
    for moving, rest in itertools.product(range(count), (-1.5, 0.0, 0.5, 2.0)):
        operands = [LINE if i == moving else np.full(LINE.shape, rest) for i in range(count)]
        yield operands, [np.full(LINE.shape, float(i == moving)) for i in range(count)]


def roughness(function, operands, speeds, step=STEP / 16):
    """Where a fifth difference does not fall as it should when its step is halved, or the
    function stops being finite.
    """

    def near(k):
        return function(*(x + k * step * v for x, v in zip(operands, speeds))) * 1.0

    narrow, wide = (np.array([near(k * width) for k in range(-2, 4)]) for width in (1, 2))
    finite, size = np.isfinite(narrow), np.abs(narrow).max(0)
    narrow, wide = (np.abs(np.diff(x, 5, axis=0)[0]) for x in (narrow, wide))
    return ((finite.sum(0) > 1) & ~finite.all(0)) | (
        (narrow > wide / 10) & (narrow > 1e-11 * (1 + size))
    )


def declared(op, operands, speeds):
    found = np.zeros(LINE.shape, bool)
    if op.jump:
        found |= evaluated(op.jump, *operands, *speeds)
    if op.kink:
        found |= evaluated(lambda *x: op.kink(*x)[0], *operands, *speeds)
    for singularity in op.singularities:
        found |= np.abs(evaluated(singularity.margin, *operands)) < STEP
    return found


@pytest.mark.parametrize("name", REAL)
def test_an_elementwise_op_is_smooth_wherever_it_does_not_say_otherwise(name):
    op, confirmed = OPS[name], False
    for operands, speeds in lines(arity(op)):
        rough = roughness(op.evaluate, operands, speeds, STEP / 2)
        said = scipy.ndimage.binary_dilation(declared(op, operands, speeds), iterations=12)
        # The jumps of a remainder in its divisor lie between the points of the line.
        if name not in ("fmod", "remainder", "floor_divide") or speeds[0][0]:
            assert not (rough & ~said).any(), LINE[rough & ~said]
        confirmed |= (rough & said).any()
    assert confirmed == bool(op.jump or op.kink or op.singularities)


@pytest.mark.parametrize("name", [name for name in REAL if OPS[name].singularities])
def test_a_singularity_has_its_exponent_and_says_if_it_is_an_edge(name):
    op = OPS[name]
    for singularity in op.singularities:
        measured, edges = [], []
        for operands, speeds in lines(arity(op)):
            margin = np.abs(evaluated(singularity.margin, *operands))
            if margin.max() == 0:
                continue
            for place in np.flatnonzero(margin < 1e-15):
                at, along = ([x[place] for x in own] for own in (operands, speeds))
                sides = [
                    op.evaluate(*(x + h * v * np.array([1, 2, 3]) for x, v in zip(at, along)))
                    for h in (1e-4, 1e-6, -1e-4, -1e-6)
                ]
                edges.append(np.isfinite(sides[0]).all() != np.isfinite(sides[2]).all())
                exponent = evaluated(singularity.exponent_at, *at)
                for wide, narrow in (sides[:2], sides[2:]):
                    power = np.log(np.diff(wide, 2) / np.diff(narrow, 2))[0] / np.log(100)
                    bends = abs(np.diff(wide, 2)[0]) > 1e-12 and np.isfinite(power - exponent)
                    measured += [power - exponent] * bool(bends)
        # It may be milder for some operands, as xlogy(0, x) is, but never worse.
        assert not measured or min(measured) == pytest.approx(0, abs=0.05)
        assert any(edges) == singularity.is_edge


ARRAYS = [
    *((by, "reduce", {"by": by, "axes": 1}) for by in ("add", "multiply", "minimum", "maximum")),
    *((name, name, {}) for name in ("sort", "argsort", "cumsum", "matmul")),
]


def test_every_other_op_is_linear_or_takes_no_reals():
    tested = {*REAL, *(name for _, name, _ in ARRAYS), "at_rest"}
    rest = [op for name, op in OPS.items() if name not in tested]
    assert not [op.name for op in rest if op.slopes or op.tangent or op.jump or op.kink]
    with pytest.raises(TypeError, match="must say where it is not smooth"):
        define("new", slopes=(lambda y, x: y,))


@pytest.mark.parametrize(("name", "attrs"), [x[1:] for x in ARRAYS], ids=[x[0] for x in ARRAYS])
def test_an_array_op_is_rough_just_where_it_says(name, attrs):
    op, speed = OPS[name], np.array([[1.0, 0, 0], [0, 0, 0], [0, 0, 0]])

    def function(x):
        return op.evaluate(*[x] * (2 if name == "matmul" else 1), **attrs)

    for first in np.arange(-2, 2.1, 0.5):
        x = np.array([[first, -1, 1], [2, 3, 4], [7, 6, 5]])
        rule = op.jump or (op.kink and (lambda *given: op.kink(*given, **attrs)[0]))
        said = bool(rule) and evaluated(rule, x, speed).any()
        assert roughness(function, [x], [speed]).any() == said


@pytest.mark.parametrize("name", sorted(ALWAYS_POSITIVE | SIGN_KEEPING))
def test_the_signs_of_a_function(name):
    found = np.sign(OPS[name].evaluate(LINE))
    expected = np.where(np.isnan(found), np.nan, 1 if name in ALWAYS_POSITIVE else np.sign(LINE))
    np.testing.assert_array_equal(found, expected)


def laws(base):
    found = [x for own in base.__subclasses__() for x in (own, *laws(own))]
    return [x for x in found if x is not Placed]


STANDARD = {
    "uniform": scipy.stats.uniform(),
    "normal": scipy.stats.norm(),
    "exponential": scipy.stats.expon(),
    "laplace": scipy.stats.laplace(),
    "logistic": scipy.stats.logistic(),
    "gumbel": scipy.stats.gumbel_r(),
    "cauchy": scipy.stats.cauchy(),
    "log_gamma": scipy.stats.loggamma(0.7),
}


@pytest.mark.parametrize(
    "law", [x for x in laws(ContinuousLaw) if x.name != "given"], ids=lambda law: law.name
)
def test_a_continuous_law_says_how_smooth_its_density_is(law):
    density = STANDARD[law.name].pdf
    assert law.positive == (STANDARD[law.name].support()[0] == 0)
    places = LINE[roughness(density, [LINE], [1.0])]
    places = places[places != 0] if law.positive else places
    jumps = np.abs(density(places + 1e-9) - density(places - 1e-9)) > 1e-6
    assert law.smoothness == (0 if jumps.any() else 1 if places.size else np.inf)


DISCRETE = {
    "bernoulli": lambda p: scipy.stats.bernoulli.pmf(1, p),
    "binomial": lambda p: scipy.stats.binom.pmf(2, 5, p),
    "poisson": lambda rate: scipy.stats.poisson.pmf(2, rate),
    "geometric": lambda p: scipy.stats.geom.pmf(3, p),
}


@pytest.mark.parametrize("law", laws(DiscreteLaw), ids=lambda law: law.__name__)
def test_a_discrete_law_is_smooth_within_its_bounds(law):
    if law.shares or not law().has_mean:
        # Its masses are products of its shares, or it has no continuous parameter.
        assert law.bounds == (0, np.inf)
    else:
        places = LINE[roughness(DISCRETE[law.name], [LINE], [1.0])]
        assert list(places) == [x for x in law.bounds if x < np.inf]
