"""Code that runs natively: all that it writes, draws and reads is seen, or it is refused."""

import cProfile
import sys
import textwrap

import numpy as np
import pytest

import stocc
from stocc.passes.draws.counters import assign_counters
from stocc.passes.draws.sampling import expand_draws
from tests.references import assert_estimates, define, interpreted, plain_samples

pytestmark = pytest.mark.narrow

WORLD = """
import argparse, collections, copy, dataclasses, functools, hashlib, heapq, operator, os, pickle
import queue, random, threading, types, typing
import networkx, scipy.integrate, scipy.sparse, scipy.stats

RATE, TABLE, config = 1.0, {"a": 1.0}, types.ModuleType("config")
config.scale = 1.0

class Tally(dict):
    def total(self):
        return sum(self.values())

class Doubling(dict):
    def __setitem__(self, key, value):
        super().__setitem__(key, 2 * value)

class Fallback(dict):
    def __missing__(self, key):
        return RATE

class Row(list):
    pass

class Log(list):
    def append(self, item):
        super().append(2 * item)

class Line(collections.deque):
    pass

class Cells(np.ndarray):
    pass

class Slotted:
    __slots__ = ("n",)

    def __init__(self):
        self.n = 0

@dataclasses.dataclass
class Derived:
    a: float = 1.0
    weight = 1.0

    def __post_init__(self):
        self.b = self.a * RATE * self.weight * TABLE["a"] * config.scale

@dataclasses.dataclass
class Lucky:
    a: float = 0.0

    def __post_init__(self):
        self.b = float(rng.random() < 1e-6)

class Job:
    sign, compared = 1, 0

    def __init__(self, size):
        self.size = size

    def __lt__(self, other):
        return RATE * self.size < RATE * other.size

    def __add__(self, other):
        return self.size + other

    def __call__(self, x):
        return RATE * x

    @property
    def cost(self):
        return 1.0

    @staticmethod
    def fee():
        return 1.0

class Counting(Job):
    def __lt__(self, other):
        Job.compared += 1
        return False

class Doubler(type):
    def __call__(cls, size):
        return super().__call__(2 * size)

class Doubled(Job, metaclass=Doubler):
    pass

class Near:
    def __init__(self, at):
        self.at = at

    def __hash__(self):
        return 0

    def __eq__(self, other):
        return abs(self.at - other.at) < RATE

    def __array__(self, dtype=None, copy=None):
        return np.array([RATE])

class Pair(typing.NamedTuple):
    a: float

    def first(self):
        return self.a

class Decay(scipy.stats.rv_continuous):
    def _pdf(self, x):
        return RATE * np.exp(-RATE * x)

class Town(networkx.Graph):
    def __init__(self, seed=None):
        super().__init__()
        self.rng, self.dice = np.random.default_rng(seed), random.Random()

class Loaded(random.Random):
    def random(self):
        return 0.9

def enclosing():
    width = 1.0

    class Curve:
        def __call__(self, x):
            return width * x

    def widen():
        nonlocal width
        width = 3.0

    return Curve(), widen

curve, widen = enclosing()
dispatched = functools.singledispatch(lambda x: RATE * x)
options = argparse.Namespace(level=1.0, link=lambda x: x, lock=None, weights=np.ones(2))
guarded = argparse.Namespace(level=1.0, lock=threading.Lock())
proxy, lookup, job, pair = types.MappingProxyType(TABLE), TABLE.get, Job(1.0), Pair(1.0)
doubled, by_job, inbox = Doubling(a=1.0), {job: 5}, queue.SimpleQueue()
rng, bits, frozen = np.random.default_rng(), np.random.PCG64(), scipy.stats.norm(1, 2)
first, twin, other = (np.random.default_rng(seed) for seed in (3, 3, 4))
law = scipy.stats.norm()
copied_law = copy.deepcopy(law)
engine, path = scipy.stats.qmc.Sobol(1, seed=1), networkx.path_graph(4)
networkx.set_node_attributes(path, 0, "n")
"""


def compiled(body):
    body = textwrap.indent(body if "return" in body else f"return {body}", "    ")
    return stocc.compile(
        define(f"{WORLD}def model():\n{body}".replace("U()", "np.random.random()"))
    )


def draws(model, samples):
    program, inputs, _ = model._prepare((), {})
    return interpreted(expand_draws(assign_counters(program.trace.graph)), inputs, 5, samples)[0]


def sometimes(start, step, result):
    return f"{start}\nfor _ in range(20):\n    if U() < 0.5:\n        {step}\nreturn {result}"


def always(start, step, result):
    return f"{start}\nfor _ in range(20):\n    {step}\nreturn {result} + U()"


FOLLOWED = [
    ("x = Tally(n=0)", "x['n'] += 1", "x.total()"),
    ("x = Row([0])", "x[0] += 1", "x[0]"),
    ("x = Slotted()", "x.n += 1", "x.n"),
    ("x = Job(0)", "vars(x)['size'] += 1", "x.size"),
    ("x = {'n': 0}", "collections.ChainMap(x)['n'] += 1", "x['n']"),
    ("x = path.copy()", "x.nodes[0]['n'] += 1", "x.nodes[0]['n']"),
    ("x = path.copy()", "for _, data in x.nodes(data=True): data['n'] += 1", "x.nodes[0]['n']"),
    ("x = 0", "x += doubled['a'] + proxy['a'] + guarded.level + path.degree[1]", "x"),
    ("x = 0", "x += path.number_of_edges() + scipy.stats.gamma(2).mean()", "x"),
    ("x = 0", "with guarded.lock: x += 1", "x"),
    ("x = queue.LifoQueue()", "x.put(1)", "x.qsize()"),
    ("x = queue.SimpleQueue(); put = x.put", "put(1)", "x.qsize()"),
    ("x = Doubling(n=1)", "x['n'] = x['n']", "x['n']"),
    ("x = Log()", "x.append(1)", "sum(x)"),
    ("x = Log([0])", "heapq.heappush(x, 1)", "len(x)"),
    ("x = Line()", "x += [1]", "len(x)"),
    ("x = collections.deque()", "x += [1, 2]", "len(x)"),
    ("import itertools; x = itertools.cycle([1, 2, 3])", "next(x)", "next(x)"),
]
NOT_FOLLOWED = [
    ("x = np.zeros(2).view(Cells)", "x += 1", "x[0]"),
    ("x = bytearray()", "x += b'a'", "len(x)"),
    ("x = hashlib.sha256()", "x.update(b'a')", "x.digest()[0]"),
]


@pytest.mark.parametrize(
    "body",
    [
        *(sometimes(*parts) for parts in FOLLOWED),
        *(always(*parts) for parts in NOT_FOLLOWED),
        "networkx.gnp_random_graph(9, 0.5, seed=1).size() * U()",
        "networkx.spring_layout(path, seed=1)[0][0] * U()",
        "scipy.sparse.random(3, 3, 0.5, random_state=1).sum() * U()",
        "scipy.stats.qmc.Sobol(1, seed=1).random(2)[0, 0] * U()",
        "copy.deepcopy(frozen).pdf(1.0) * U()",
        "(by_job.get(job, 0) + (job in {*by_job})) * U()",
        "Doubled(1).size * U()",
        "a, q = np.zeros(1), queue.Queue()\nq.put(a)\na += 1\nreturn q.get()[0] * U()",
        "g = networkx.Graph()\ng.add_node(0, w=np.zeros(1))\ng.nodes[0]['w'][0] = 1\n"
        "return g.nodes[0]['w'][0] * U()",
    ],
)
def test_native_code_that_is_seen_gives_what_python_does(body):
    model = compiled(body)
    np.testing.assert_allclose(draws(model, 4), list(plain_samples(model, (), 5, 4)), 1e-12)


def assert_refused(body, pattern):
    with pytest.raises(stocc.TraceError, match=pattern) as caught:
        compiled(body).ir()
    assert caught.value.source.file.startswith("<program")


@pytest.mark.parametrize("parts", NOT_FOLLOWED)
def test_a_write_that_cannot_be_followed_is_refused_where_a_draw_decides_it(parts):
    assert_refused(sometimes(*parts), "in a branch or a compiled loop")


@pytest.mark.parametrize(
    ("body", "pattern"),
    [
        ("Town(1).rng.random() + U()", "covers only some"),
        ("a = np.zeros(2)\nb = a.view(Cells)\nb[0] = 1\nreturn a[0]", "through a view"),
        ("a = np.zeros(2)\nb = a.view(Cells)\na[0] = 1\nreturn b[0]", "not see"),
        ("inbox.qsize()", "neither copy nor compare"),
        ("len(sorted([Counting(1), Counting(2)]))", "changes `compared`"),
        (
            "g = networkx.MultiGraph()\ng.add_node(0, w=np.zeros(1))\ng.nodes[0]['w'][0] = 1\n"
            "return g.nodes[0]['w'][0]",
            "not see",
        ),
    ],
)
def test_state_that_cannot_be_kept_in_step_is_refused(body, pattern):
    assert_refused(body, pattern)


@pytest.mark.parametrize(
    "body",
    [
        "float(scipy.stats.Normal().sample() > 6)",
        "networkx.gnr_graph(3, 1e-6).size()",
        "len(next(networkx.generate_random_paths(path, 1, 2)))",
        "float(scipy.stats.qmc.Halton(1).random(1)[0, 0] < 1e-6)",
        "float(scipy.stats.qmc.Sobol(1).random(1)[0, 0] < 1e-6)",
        "float(engine.random(1)[0, 0] < 1e-6)",
        "float(bits.random_raw() < 5)",
        "float(np.random.SeedSequence().entropy == 0)",
        "dataclasses.replace(Lucky(), a=1.0).b",
    ],
)
def test_a_hidden_draw_is_refused_however_rarely_it_matters(body):
    assert_refused(body, "would be frozen|changes `engine`")


def test_a_draw_of_torch_is_refused():
    torch = pytest.importorskip("torch")
    with pytest.raises(stocc.TraceError, match="would be frozen"):
        stocc.compile(lambda: float(torch.rand(1) < 1e-6))()


@pytest.mark.parametrize(
    "body",
    [
        "copy.deepcopy(rng).random() - rng.random()",
        "a = random.Random()\nb = copy.copy(a)\nreturn a.random() - b.random()",
        "a = Job(np.random.default_rng())\nreturn copy.deepcopy(a).size.normal() - a.size.normal()",
        "np.random.default_rng(copy.deepcopy(rng)).random() - rng.random()",
        "copy.deepcopy(rng).spawn(1)[0].random() - rng.spawn(1)[0].random()",
        "x = 0\nfor _ in range(50):\n    x += copy.deepcopy(rng).random()\nreturn x",
        "first.random() - twin.random()",
        "a = scipy.stats.norm()\nreturn copy.deepcopy(a).rvs() - a.rvs()",
        "law.rvs() - copied_law.rvs()",
        "pickle.loads(pickle.dumps(types.SimpleNamespace(g=rng))).g.random()",
        "state = random.getstate()\nreturn U()",
        "np.random.Generator(np.random.PCG64().jumped()).random()",
        "Loaded().uniform(0, 1)",
        "s = np.random.SeedSequence()\nreturn sum(np.random.default_rng(s).random() for _ in 'ab')",
        "rng.bit_generator.state['state']['inc']",
    ],
)
def test_a_generator_that_would_repeat_draws_is_refused(body):
    assert_refused(body, "repeat its draws|cannot be saved|of its own|would be frozen")


@pytest.mark.parametrize(
    "body",
    [
        "first.normal() - other.normal()",
        "copy.copy(rng).normal() - rng.normal()",
        "a = rng.normal()\nreturn a - copy.deepcopy(rng).normal()",
        "town = Town()\nreturn town.rng.normal() - town.dice.gauss()",
        "law.rvs() - scipy.stats.norm().rvs()",
        "a, b = rng.spawn(2)\nreturn a.normal() - b.normal()",
        "a, b = map(np.random.default_rng, np.random.SeedSequence().spawn(2))\n"
        "return a.normal() - b.normal()",
        "np.random.default_rng(rng.bit_generator).normal() - rng.normal()",
    ],
)
def test_generators_that_python_keeps_apart_are_independent(body):
    inner = compiled(body)
    assert_estimates(stocc.compile(lambda: inner() ** 2).mean(samples=20_000, seed=0), 2, 0.03)


@pytest.mark.parametrize(
    ("body", "change"),
    [
        ("dataclasses.replace(Derived(), a=2.0).b", "RATE = 3.0"),
        ("dataclasses.replace(Derived(), a=2.0).b", "Derived.weight = 3.0"),
        ("dataclasses.replace(Derived(), a=2.0).b", "TABLE['a'] = 3.0"),
        ("dataclasses.replace(Derived(), a=2.0).b", "config.scale = 3.0"),
        ("Derived().b", "Derived.__post_init__ = lambda self: setattr(self, 'b', 9.0)"),
        ("sorted([Job(1), Job(2)])[0].size", "RATE = -1.0"),
        ("heapq.nsmallest(1, [Job(1), Job(2)])[0].size", "RATE = -1.0"),
        ("scipy.integrate.quad(job, 0, 1)[0]", "RATE = 3.0"),
        ("scipy.integrate.quad(curve, 0, 1)[0]", "widen()"),
        ("dispatched(1.0)", "RATE = 3.0"),
        ("Decay(a=0).pdf(1.0)", "RATE = 3.0"),
        ("{Near(2): 5.0}.get(Near(0), 1.0)", "RATE = 3.0"),
        ("np.add(0 * U(), Near(0))[0]", "RATE = 3.0"),
        ("Fallback()['k']", "RATE = 3.0"),
        ("options.level", "options.level = 3.0"),
        ("options.weights[0]", "options.weights[0] = 3.0"),
        ("options.link(1.0)", "options.link = lambda x: 3 * x"),
        ("guarded.level", "guarded.level = 3.0"),
        ("proxy['a']", "TABLE['a'] = 3.0"),
        ("lookup('a')", "TABLE['a'] = 3.0"),
        ("doubled['a']", "doubled['a'] = 3.0"),
        ("vars(config)['scale']", "config.scale = 3.0"),
        ("sum(x.size for x in by_job)", "list(by_job)[0].size = 3.0"),
        ("Job(1.0) + 1", "Job.__add__ = lambda self, other: 9.0"),
        ("Job(1.0).size", "Job.__init__ = lambda self, size: setattr(self, 'size', 9.0)"),
        ("Job(1.0).cost", "Job.cost = property(lambda self: 9.0)"),
        ("Job(1.0).fee()", "Job.fee = staticmethod(lambda: 9.0)"),
        ("getattr(Job(1.0), 'extra', 1.0)", "Job.extra = 9.0"),
        ("operator.attrgetter('sign')(Job(1.0))", "Job.sign = 9"),
        ("pair.first()", "Pair.first = lambda self: 9.0"),
    ],
)
def test_a_change_since_the_last_call_is_seen(body, change):
    model = compiled(body)
    before, program = draws(model, 1), model._prepare((), {})[0]
    assert model._prepare((), {})[0] is program
    exec(change, model.py_func.__globals__)
    assert draws(model, 1) == pytest.approx([model.py_func()])
    assert draws(model, 1) != pytest.approx(before)


def test_a_change_of_the_environment_is_seen(monkeypatch):
    model = compiled("float(os.getenv('MODEL_RATE', '1'))")
    assert model() == 1
    monkeypatch.setenv("MODEL_RATE", "3")
    assert model() == 3


def test_a_profiler_keeps_running():
    model = compiled("sorted([Job(1), Job(2)])[0].size")
    with cProfile.Profile():
        hook = sys.getprofile()
        assert model() == 1
        assert sys.getprofile() is hook
