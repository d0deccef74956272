"""Python means in a kernel what it means in Python. Each runs on the same uniforms in both."""

import collections
import copy
import dataclasses
import enum
import functools
import itertools
import math
import operator
import typing

import numpy as np
import pytest

from tests.references import assert_like_python

pytestmark = pytest.mark.narrow

PROGRAMS = []


def program(function):
    PROGRAMS.append(function)
    return function


def u():
    return np.random.random()


def die(sides=6):
    return int(u() * sides)


# Control flow


@program
def elif_chain(p):
    x = u()
    if x < p:
        y = 1
    elif x < 2 * p:
        y = 2.5
    else:
        y = -x
    return y


@program
def while_with_break_continue_and_else(p):
    n = total = 0
    while n < 6:
        n += 1
        if u() < p:
            continue
        if u() < 0.2:
            break
        total += n
    else:
        total = -total
    return n, total


@program
def for_with_else_and_a_variable_used_after(p):
    for i in range(5):
        if u() < p:
            break
    else:
        i = -1
    return i


@program
def random_bounds_and_steps(p):
    total = 0
    for i in range(die(), die(12), 1 + die(2)):
        for j in range(i, 0, -2):
            total += i * j
    for k in reversed(range(die())):
        total = 2 * total + k
    return total


@program
def early_return_from_nested_loops(p):
    for i in range(4):
        j = 0
        while True:
            j += 1
            if u() < p / 4:
                return i, j
            if u() < 0.5:
                break
    return -1, -1


@program
def a_loop_that_only_returns(p):
    t = 0.0
    while True:
        t += u()
        if t > 3 * p:
            return t


@program
def short_circuits_draw_and_divide_only_when_reached(p):
    k = die(3)
    a = k and 6 // k
    b = k == 0 or u() < 1 / k
    c = (u() < p and u()) or not u() < p or -1
    return a, b, c


@program
def and_guards_the_end_of_a_list(p):
    values, i = [u(), u(), u()], 0
    while i < len(values) and values[i] > p:
        i += 1
    return i


@program
def chained_comparisons(p):
    return p < u() < u() <= 0.9, 0 <= die() < 3 != die(), 1 < 2 < p


@program
def conditional_expressions_and_walrus(p):
    n = 0
    while (x := u()) > p:
        n += x if x > 0.7 else -1 if x > 0.5 else 0
    return n, x, [y for _ in range(2) if (y := 2) > 1], y


@program
def static_loop_with_a_traced_break(p):
    total = 0
    for name, weight in {"a": 1, "bb": 2, "ccc": 3}.items():
        if u() < p:
            break
        total += weight * len(name)
    return total


@program
def a_loop_that_never_runs(p):
    x = 3
    for x in range(0):
        x = 5
    for x in range(die(2)):
        pass
    return x


@program
def match_statement(p):
    match die(4), "up" if u() < p else "down":
        case (0 | 1, "up"):
            return 1
        case (k, "down") if k > 1:
            return 10 * k
        case _:
            return 0


@program
def try_and_with_around_plain_failures(p):
    try:
        scale = {"a": 1}["b"]
    except KeyError:
        scale = 2
    finally:
        offset = 1
    with np.errstate(all="ignore"):
        return scale * u() + offset


# Comprehensions and generators


@program
def comprehensions(p):
    draws = [u() for _ in range(4)]
    table = {k: x * k for k, x in enumerate(draws)}
    grid = [[i + j * u() for j in range(2)] for i in range(3)]
    return table, grid, sum([x for x in draws if x > p]), len([x for x in draws if x > p])


@program
def generators_are_lazy(p):
    return (
        any(u() < p for _ in range(30)),
        all(u() > p / 9 for _ in range(30)),
        sum(u() < p for _ in range(die(50))),
        max((u() for _ in range(die(3))), default=-1.0),
        next(i for i in itertools.count(1) if u() < p),
        min(u() * i for i in range(1, 40) if i % 3),
    )


def arrivals(horizon):
    t = u()
    while t < horizon:
        yield t
        t += u()
    yield from (-1.0, -2.0)


@program
def generator_functions(p):
    total = 0
    for t in arrivals(3.0):
        if t > 2 and u() < p:
            break
        total += t
    return total, sum(map(abs, filter(lambda t: t < 1, arrivals(2.0))))


@program
def zip_enumerate_and_unpacking(p):
    total = 0.0
    for i, (a, b) in enumerate(zip(range(40), [0.5 * k for k in range(30)]), start=2):
        total += i * a * b * u()
    first, *middle, last = (u() for _ in range(4))
    return total, first, middle, last, dict(zip("ab", middle)), [*middle, *(1, 2)]


# Functions


def stepper(size, *, sign=1):
    def step(x, noise=0.5):
        return x + sign * size * (u() < noise)

    return step


@program
def closures_and_defaults(p):
    up, down = stepper(2), stepper(p, sign=-1)
    return down(up(0), noise=p), functools.partial(up, noise=0.9)(x=1)


@program
def nonlocal_state(p):
    count = 0

    def flip():
        nonlocal count
        if u() < p:
            count += 1
            return True
        return False

    while flip() or flip():
        pass
    return count


@program
def lambdas_capture_the_variable_not_its_value(p):
    late = [lambda: i for i in range(3)]
    early = [lambda i=i: i * u() for i in range(3)]
    return [f() for f in late], [f() for f in early]


double, treble = (lambda x: 2 * x), (lambda x: 3 * x)


@program
def two_lambdas_on_one_line_and_a_random_function(p):
    function = double if u() < p else treble
    return function(u()), double(1), treble(1), [math.sin, math.cos, abs][die(3)](p)


def tree(depth, p):
    if depth == 0 or u() < p:
        return 1
    return tree(depth - 1, p) + tree(depth - 1, p)


@program
def recursion_of_fixed_depth(p):
    return tree(3, p)


def logged(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs) + 1

    return wrapper


@logged
def decorated(x):
    return x if u() < 0.5 else 0


@program
def decorators_and_library_callbacks(p):
    import math as maths
    from math import floor

    total = functools.reduce(lambda a, b: a + b if u() < p else a, [1, 2, 4], 0)
    return (
        decorated(x=p),
        total,
        maths.sqrt(p),
        floor(9 * u()),
        functools.reduce(operator.mul, [p, u()]),
    )


# State in containers and objects


@program
def two_names_for_one_list(p):
    a = [0, 0]
    b, c = a, list(a)
    for _ in range(5):
        if u() < p:
            b[0] += 1
        a[die(2)] += 10
    return a, b, c, a is b


@program
def one_name_for_either_of_two_lists(p):
    left, right = [0], [100]
    for _ in range(6):
        chosen = left if u() < p else right
        chosen[0] += 1
    return left, right


@program
def dicts_updated_and_replaced(p):
    state = {"s": 9, "i": 1.0, "log": (0, 0)}
    for _ in range(20):
        if u() < p:
            state = {**state, "s": state["s"] - 1, "log": (state["log"][1], u())}
        state["i"] *= 1.1
    return state


@program
def dicts_with_traced_keys(p):
    counts, ladders = dict.fromkeys(range(3), 0), {1: 5, 4: 0}
    for _ in range(30):
        counts[die(3)] += 1
    k = die()
    return counts, ladders.get(k, k), k in ladders, k not in (0, 2), {(0, 0): 1}.get((die(2), 0), 7)


@program
def strings_as_states(p):
    weather, days = "sun", {"sun": 0, "rain": 0, "snow": 0}
    after = {"sun": "rain", "rain": "snow", "snow": "sun"}
    for _ in range(20):
        if u() < p:
            weather = after[weather]
        days[weather] += 1
    return days, weather == "sun", weather.startswith("s"), len(weather)


class Health(enum.Enum):
    WELL, ILL = range(2)


@program
def none_and_enums_as_states(p):
    first, health = None, Health.WELL
    for day in range(8):
        if u() < p / 2:
            health = Health.ILL if health is Health.WELL else Health.WELL
            if first is None:
                first = day
    return -1 if first is None else first, health.value


class Walker:
    speed = 2

    def __init__(self, start):
        self.x = start
        self.__steps = 0

    @property
    def steps(self):
        return self.__steps

    @staticmethod
    def turn(p):
        return 1 if u() < p else -1

    def step(self, p):
        if u() < 0.8:
            self.x += self.speed * self.turn(p)
            self.__steps += 1


class Drifter(Walker):
    def __init__(self, start, drift):
        super().__init__(start)
        self.drift = drift

    def step(self, p):
        super().step(p)
        self.x += self.drift


@program
def objects_and_inheritance(p):
    walkers = [Walker(0), Drifter(1, 0.5), Walker(2)]
    for _ in range(10):
        walkers[die(3)].step(p)
        for i in range(3):
            walkers[i].step(1 - p)
    return [(w.x, w.steps) for w in walkers], max(walkers, key=lambda w: w.x).steps


@dataclasses.dataclass
class Stock:
    level: float = 10
    orders: list = dataclasses.field(default_factory=lambda: [0, 0])

    def __post_init__(self):
        if u() < 0.5:
            self.level += 1


@dataclasses.dataclass(frozen=True, slots=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, factor):
        return Vector(factor * self.x, factor * self.y)

    def __abs__(self):
        return math.hypot(self.x, self.y)


class Point(typing.NamedTuple):
    x: int
    y: int

    def moved(self):
        return self._replace(x=self.x + 1) if u() < 0.5 else Point(self.x, self.y + 1)


@program
def dataclasses_and_named_tuples(p):
    stock, place, point = Stock(), Vector(0, 0), Point(0, 0)
    while abs(place) < 2:
        place = place + u() * Vector(p, 1)
        stock.orders[die(2)] += 1
        point = point.moved()
    spare = copy.deepcopy(stock)
    spare.orders[0] = -1
    return stock, spare, dataclasses.replace(place, y=0), point, point == (1, 2), point < (2, 1)


@program
def queues_of_fixed_length(p):
    pipeline, recent = [0, 0, 0], collections.deque([0.0] * 3, maxlen=3)
    total = 0
    for _ in range(25):
        total += pipeline.pop(0)
        pipeline.append(die())
        recent.append(u())
    return total, pipeline, sum(recent), pipeline.count(2), sorted(pipeline, reverse=True)


@program
def long_lists_built_in_loops(p):
    path, rows = [0], []
    for t in range(50):
        path.append(path[-1] + (1 if u() < p else -0.5))
        for j in range(2):
            rows.append((t, j * len(path) * u()))
    counts = [0] * 40
    for _ in range(60):
        counts[die(40)] += 1
    return path, rows[-3:], max(path), sum(path[20:]) / len(path), counts, path[die(51)]


@program
def sizes_that_follow_from_floats_and_loops(p):
    n = 0
    for i in range(4):
        n += i
    while n < 9:
        n += 2
    return [u() for _ in range(n + int(p * 10))]


@program
def lists_whose_length_only_the_arguments_decide(p):
    t, x, path, thinned = 0.0, 0.0, [], []
    while t < 2:
        t += p
        path.append(x := x + u())
    for step in range(30):
        if step % 10 == 0:
            thinned.append(u())
    return path, thinned, Vector(die(2), 0) == Vector(0, 0)


@program
def short_lists_whose_loops_draw(p):
    total, sizes, mixed = 0, [2, 3, 5, 7], [1, 2.5, 3, 4]
    for i, (size, other) in enumerate(zip(sizes, mixed)):
        total += die(size) * other + i
    for size in sizes:
        total += np.random.random(size).sum()
    for step, weight in [(1, 0.5), (0, p), (-1, 2.0), (3, 1.0)]:
        total += die() * weight + sizes[step]
    for size in sizes:
        sizes[-1] += die(size)
    return total, sizes


# Numbers


@program
def integer_arithmetic(p):
    a, b = die(21) - 10, [-3, -2, -1, 1, 2, 4][die()]
    return (
        (a // b, a % b, a / b, divmod(a, b), a // 4, a % 4, a % -4, -a, +a, abs(a), ~a),
        (a**2, a**3, b ** die(), 2 ** -die(), a & b, a | b, a ^ b, a << die(), a >> die(70)),
    )


@program
def float_arithmetic(p):
    a, b = 8 * u() - 4, [-1.5, 0.3, 2.0][die(3)]
    return (
        (a // b, a % b, a**2, a**-3, abs(a) ** b, abs(a) ** 0.5, 2**a, a * 10**20, pow(a, 4)),
        (int(a), round(a), round(a, 2), round(die() + 0.5), float(die()), bool(a), min(a, b, 0)),
    )


@program
def booleans_of_python_and_of_numpy(p):
    a, b = u() < p, u() < 0.5
    c, d = u() < np.exp(-p), u() < np.exp(-p)
    either = False
    if u() < 0.5:
        either = d
    return a + b, a - b, -a, a * 2.5, a & b, a ^ b, c + d, ~c, a + c, c * 3, either + c, sum([c, d])


@program
def math_module(p):
    x, k = u() + 0.1, die()
    names = "exp expm1 log log1p log2 log10 sqrt sin cos tan atan sinh cosh tanh asinh erf erfc"
    return (
        [getattr(math, name)(x) for name in (names + " lgamma gamma fabs cbrt degrees").split()],
        (math.floor(-3 * x), math.ceil(3 * x), math.trunc(-3 * x), math.log(x, 3), math.pow(x, p)),
        (math.atan2(x, -p), math.hypot(x, p, 1), math.copysign(x, -1), math.fmod(-7 * x, 2)),
        (math.isnan(x), math.isinf(x), math.isfinite(x), math.isclose(x, 0.5, abs_tol=0.2)),
        (
            math.factorial(k),
            math.comb(k, 2),
            math.fsum([x, p]),
            math.prod([x, k]),
            math.asin(x / 2),
        ),
    )


@program
def numpy_scalars(p):
    x, k = np.float64(u() - 0.5), np.int64(die() - 2)
    return (
        (
            x / 0,
            k // 0,
            k % 0,
            np.sqrt(x),
            np.log(x),
            np.sign(x),
            np.clip(x, 0, p),
            np.floor(9 * x),
        ),
        (np.maximum(x, np.nan), np.where(x > 0, x, k), np.float32(x) * 2.0, np.round(x, 1), k / 2),
        (isinstance(x, float), isinstance(k, int), type(die()) is int, np.isscalar(x), x.item()),
    )


@pytest.mark.filterwarnings("ignore:the result is NaN")
@pytest.mark.parametrize("function", PROGRAMS, ids=lambda function: function.__name__)
def test_a_program_means_what_it_means_in_python(function):
    assert_like_python(function, 0.3)
