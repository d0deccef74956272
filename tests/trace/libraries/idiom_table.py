"""What simulations write, in a few lines each, and the values that those lines use."""

PRELUDE = """
import collections, math, statistics
import networkx as nx, pandas as pd
from scipy import integrate, ndimage, signal, spatial, stats
from scipy.spatial import distance

class Deck(list):
    def __init__(self):
        super().__init__(range(9))
        self.used = 0
    def deal(self):
        self.used += 1
        return self.pop(r(len(self)))

class Bag(dict):
    def __init__(self, name):
        super().__init__()
        self.name = name
    def __missing__(self, key):
        return 0

class Suit(enum.IntEnum):
    A, B, C = 1, 2, 3

P = collections.namedtuple("P", "a b")
"""

VALUES = {
    "x": "np.array([u() for _ in range(6)])",
    "m": "np.array([[u() for _ in range(3)] for _ in range(4)])",
    "xs": "[u() for _ in range(k + 3)]",
    "v": "np.array([u() for _ in range(k + 3)])",
    "w": "np.array([[u(), u()] for _ in range(k + 3)])",
    "G": "nx.cycle_graph(7)\nG.add_edge(r(3), 3 + r(3))\nG.add_edge(r(3), 7)",
    "herd": "[Node(u()) for _ in range(k + 3)]",
}

IDIOMS = r"""
x[r(6)] = np.nan
return np.nanargmin(x), np.nanprod(x)

return np.fft.ifft(x).imag, signal.detrend(x), signal.savgol_filter(x, 5, 2), distance.cityblock(m[0], m[1])

return spatial.KDTree(m, boxsize=1).query(m[:2], 2), stats.poisson.pmf(k, p)

return np.nanmedian(x), np.nanargmax(x), np.nancumsum(x)

return np.nanmean(v), np.nansum(v), np.nanmax(v)

return np.corrcoef(v, v**2)[0, 1], np.cov(v, v**2)

return np.percentile(v, [5, 50]), np.quantile(w, 0.3, axis=0)

return np.polyfit(np.arange(len(v)), v, 1)

return np.convolve(v, np.ones(2) / 2, "valid").sum()

return np.trapezoid(v), integrate.trapezoid(x, dx=2), integrate.simpson(x)

return np.setdiff1d(np.arange(6), np.array([r(6) for _ in range(k)], int)).sum(), np.intersect1d([r(4), 2], [1, 2]).sum(), np.union1d([r(4)], [1]).sum()

return np.unique(np.array([r(3) for _ in range(5)]), return_index=True, return_inverse=True)[2]

return np.histogram2d(x, x[::-1], 2, [[0, 1], [0, 1]])[0]

return np.select([v < 0.3, v < 0.6], [1, 2], 3).sum(), np.choose(r(2), [x, -x])

return np.array_equal(v, v), np.allclose(v, 0)

return np.partition(v, 1)[1], v[np.argpartition(v, 1)[1]], np.argsort(w, axis=0)[0]

return np.expand_dims(v, 1).sum(), np.squeeze(v[:, None]).sum(), np.atleast_2d(v).sum(), np.c_[v, v].sum(), np.r_[v, 1].sum()

return np.linalg.norm(w, ord=2, axis=1).sum(), np.linalg.norm(v, 1), np.cross(m[0], m[1])

return np.apply_along_axis(np.sum, 1, w).sum(), np.vectorize(lambda t: t + 1)(v).sum()

return np.ravel_multi_index((r(2), r(3)), (2, 3)), np.unravel_index(np.argmax(w), w.shape)

return np.lexsort((x, np.floor(2 * x))), stats.rankdata(x)

return np.abs(np.fft.fft(x)), np.fft.irfft(np.fft.rfft(x)), np.fft.ifft2(np.fft.fft2(m)).real

return ndimage.gaussian_filter(m, 1.0, mode="wrap"), ndimage.uniform_filter(m, 3), ndimage.laplace(m)

return ndimage.label(m > 0.5)[1]

return signal.lfilter([1], [1, -0.5], x), signal.fftconvolve(x, x[:3], "same")

return distance.squareform(distance.pdist(m)), distance.cdist(w, w).sum(), distance.euclidean(m[0], m[1]), spatial.distance_matrix(m, m)

t = spatial.cKDTree(m)
return len(t.query_ball_point(m[0], 0.6)), len(t.query_pairs(0.6)), t.query(m[0] + 0.1)

return stats.norm.cdf(v).sum(), stats.t.ppf(0.975, 9) * stats.sem(v), stats.entropy(x), stats.pearsonr(x, x**2)[0], stats.linregress(x, x**2).slope

return stats.expon.ppf(u()), stats.lognorm.cdf(u(), 1), stats.uniform.cdf(u()), stats.weibull_min.ppf(u(), 2), stats.lognorm.ppf(u(), 1)

return statistics.mode([r(2) for _ in range(5)]), statistics.median(xs), statistics.stdev(xs)

return math.gcd(r(9), 6), math.isqrt(r(30)), math.modf(3 * u())[0]

return np.mod(v, 0.3).sum(), np.unwrap(9 * x), np.ediff1d(x)

np.putmask(x, x > 0.5, 0)
np.put(x, [r(3)], 9)
return x

return np.compress(x > 0.5, x).sum(), np.extract(x > 0.5, x).sum()

return weigh(t for _, t in np.ndenumerate(m)), weigh(m[i] for i in np.ndindex(m.shape))

return np.split(v, [1])[1].sum(), np.array_split(v, 2)[0].sum(), np.take_along_axis(v, np.argsort(v), 0)[0]

return np.linspace(0, u(), k + 2).sum(), np.logspace(0, u(), 3), np.gradient(v).sum(), np.cumsum(v[::-1])[0], np.maximum.reduce([v, v]).sum()

s = "".join("ab"[r(2)] for _ in range(8))
return s.count("a"), "ab" in s, s[2] == "a", len(s), s == "aaaaaaaa", s.startswith("a")

s = ""
for _ in range(k + 3): s += "HT"[r(2)]
return s.count("H"), s[-2:] == "HT", len(s), s.endswith("TT"), weigh(c == "H" for c in s)

s = str(r(1000))
return len(s), int(s[0])

return int("".join(str(r(2)) for _ in range(4)), 2), bin(r(16)).count("1"), ord("abc"[r(3)]), chr(65 + r(3)) == "A"

c = f"{'AKQ'[r(3)]} of {['hearts', 'spades'][r(2)]}"
return c.split()[0] == "A", c.upper()[-1] == "S"

d = Deck()
return d.deal() + d.deal() + d.used + len(d)

b = Bag("x")
b[r(3)] += 1
b[r(3)] += 1
return b[1] + len(b)

q = [P(Node(u()), r(3)) for _ in range(k + 1)]
return q[0]._replace(b=4).b + q[-1].a.value + q[0]._asdict()["b"]

return Suit(1 + r(3)).value + list(Suit)[r(3)] + len(Suit(1 + r(3)).name) + (Mood(1 + r(2)) is Mood.SAD)

return len(list(itertools.permutations(xs, 2))) + len(list(itertools.combinations(xs, 3))) + len(list(itertools.product(xs, repeat=2)))

c = itertools.cycle(range(3))
return sum(next(c) for _ in range(k + 2))

return weigh(a + b for a, b in itertools.zip_longest(xs, xs[1:], fillvalue=0))

c = itertools.cycle(herd)
return sum(next(c).value for _ in range(7))

return xs < xs[::-1], sorted([[r(2), r(2)] for _ in range(k + 2)])[0][1], max([xs, xs[1:]], key=len)[0], xs.index(max(xs), 0)

o = Blank()
o.__dict__.update(a=u(), b=2)
return o.a + o.b

o = Blank()
o.a = u()
del o.a
return hasattr(o, "a") + p

return dict(zip("abc", xs))["b"], dict(sorted({r(9): u() for _ in range(4)}.items(), key=lambda t: t[1])).popitem()[0]

return [list(t) for t in zip(*[[u(), u()] for _ in range(k + 1)])][1][0], len(sum([[1] * r(3) for _ in range(k)], []))

return nx.shortest_path_length(G, 0, 4), nx.has_path(G, 0, 7), nx.average_shortest_path_length(G), nx.diameter(G)

return nx.average_clustering(G), nx.clustering(G, 0), nx.transitivity(G), nx.degree_centrality(G)[1], weigh(nx.degree_histogram(G))

H = G.copy()
H.remove_node(r(7))
return H.number_of_edges(), len(G.subgraph(max(nx.connected_components(H), key=len)).edges)

return nx.to_numpy_array(G).sum(0).max(), len(list(nx.non_neighbors(G, 0))), len(list(nx.common_neighbors(G, 0, 2)))

return len(nx.Graph(G)), len(G.to_directed().edges), len(nx.single_source_shortest_path_length(G, 0, 2)), len(nx.descendants(G, 0))

return len(nx.from_numpy_array(m[:3] > 0.5).edges), len(nx.complete_graph(k + 2).edges), len(nx.empty_graph(k))

G.nodes[r(7)].setdefault("a", []).append(1)
return sum(len(d.get("a", ())) for _, d in G.nodes(data=True)) + len(G.adj[0].keys()) + len(G.nodes[0].keys())

t = pd.DataFrame(index=range(4), columns=["a", "b"], dtype=float)
for i in range(4): t.loc[i, "a"] = u()
return t["a"].sum()

t = pd.DataFrame({"a": np.zeros(4)})
t["b"] = x[:4]
t.loc[t.b > 0.5, "a"] = 1
return t.a.sum()

t = pd.DataFrame(m)
return t[0].mean(), t.iloc[-1].mean(), t.sum(axis=1).max(), (t * 2).cumsum().iloc[-1, 0]

t = pd.DataFrame({"a": v, "b": v * 2})
return sum(row["a"] for _, row in t.iterrows()), t.a.rolling(2).mean().sum(), (t.a > 0.5).value_counts().sum()

t = pd.DataFrame(columns=["a"])
for i in range(k + 1): t.loc[len(t)] = [u()]
return t.a.sum()

t = pd.concat([pd.DataFrame({"a": v}), pd.DataFrame({"a": x})], ignore_index=True)
return t.a.sum(), t.reset_index(drop=True).a.clip(0, 0.5).round(1).sum()

return len(set().union(*[[r(5), r(5)] for _ in range(k)])), len(set.intersection(*[{r(3), r(3)} for _ in range(k + 1)])), weigh(itertools.chain(*[[u()] * r(3) for _ in range(k)]))

d = dict.fromkeys({r(5) for _ in range(4)}, 2)
return sum(d.fromkeys(d, 1).values())

d = {i: {"a": u(), "b": [r(3)]} for i in range(k + 1)}
e = {i: dict(z) for i, z in d.items()}
return sum(z["a"] for z in e.values())

d = defaultdict(lambda: defaultdict(int))
for _ in range(9): d[r(3)][r(3)] += 1
return max(max(z.values()) for z in d.values())

return np.mean(list({r(9): u() for _ in range(4)}.values())), np.sum([n.value for n in herd]), np.array(list(Counter(r(3) for _ in range(5)).items())).sum()

return np.mean([[n.value, 1] for n in herd], axis=0), np.argmax([n.value for n in herd]), np.var(tuple(xs)), np.array([np.zeros(2) + n.value for n in herd]).T[0].sum()

a = np.zeros((3, 3))
a[tuple(np.array([r(3), r(3)]))] += 1
return a[max(0, k - 1) : k + 2, max(0, r(3) - 1) : 2].sum()

a = np.arange(16).reshape(4, 4)
i, j = r(4), r(4)
s = a[max(0, i - 1) : i + 2, max(0, j - 1) : j + 2]
return np.count_nonzero(s > 5), s.size, (s == 5).any(), s.mean()

a = np.zeros((4, 4))
i, j = r(4), r(4)
a[max(0, i - 1) : i + 2, max(0, j - 1) : j + 2] = 1
a[:, : r(3)] += 2
return a

a = m > 0.5
cells = list(zip(*np.where(a)))
return len(cells), len([tuple(c) for c in np.argwhere(a)]), np.transpose(np.nonzero(a)).sum(), np.column_stack(np.where(a)).sum()

a = np.empty((0, 2))
for _ in range(k): a = np.append(a, [[u(), u()]], axis=0)
return np.vstack([a, [1, 2]]).sum(), np.delete(w, 0, axis=0).sum(), np.delete(w, 0, axis=1).sum()

a = np.array([])
for _ in range(k): a = np.concatenate((a, np.array([u()])))
return np.insert(a, 0, 1).sum(), np.c_[v, v].sum(), np.r_[0, v].sum()

return np.squeeze(w[:, :1]).sum(), np.vectorize(lambda t: t + 1)(v).sum(), np.maximum.reduce([v, v]).sum(), np.add.reduce(v), np.unravel_index(np.argmax(w), w.shape)

return np.cumsum(v).searchsorted(0.5), v.argsort()[::-1][:2].sum(), v.round(1).sum(), np.hypot(*w.T).sum(), np.arctan2(w[:, 1], w[:, 0]).sum()

return np.min(w, axis=0), w.dot(np.ones(2)).sum(), (w - w.mean(0)).std(), np.dot(w.T, w), w[np.argsort(w[:, 0])][0], np.cov(w.T)

herd[0].value = None
return sum(n.value is None for n in herd), sum(n.value or 0 for n in herd), type(herd[0]).__name__ == "Node"

g = [[None] * 4 for _ in range(4)]
for _ in range(6): g[r(4)][r(4)] = Node(u())
h = copy.deepcopy(g)
return sum(c.value for row in h for c in row if c)

s = f"{u():.2f}"
return float(s)

return float("%.1f" % u()), float("{:.2f}".format(u()))

return float("inf") > u(), min(xs, default=None), sorted(xs)[len(xs) // 2], xs[::2][0], list(reversed(xs))[0], xs.index(min(xs)), abs(sum(xs)) ** 0.5

return isinstance(max(0, u() - 0.5), (int, float)), type(r(3)) == int, isinstance(np.float64(u()), float)

n = 0
for t in np.arange(0, 1 + u(), 0.25): n += t
for t in range(int(5 * u())): n += 1
return n

return set(G.neighbors(0)) & set(G[2]) == {1}, sorted(G.degree, key=lambda t: t[1])[-1][1], list(G.nodes)[r(7)], list(G.edges)[r(7)][0], len(G.edges(0))

nx.set_node_attributes(G, {i: u() for i in G}, "a")
return np.mean(list(nx.get_node_attributes(G, "a").values())), sum(a for _, a in G.nodes(data="a")), len(set(G.nodes) - {0}), len(G.nodes - {0})

G.add_nodes_from(range(8, 10), a=1)
G.remove_nodes_from(list(nx.isolates(G)))
G.graph["t"] = 1
G.clear_edges()
return len(G)

H = nx.convert_node_labels_to_integers(G)
return len(H)

H = copy.deepcopy(G)
H.add_edge(0, 9)
return len(H) - len(G)

H = nx.grid_2d_graph(3, 3)
H.remove_node((r(3), r(3)))
return len(max(nx.connected_components(H), key=len)), H.degree[list(H)[0]]

H = nx.DiGraph()
for _ in range(6): H.add_edge(r(4), r(4), w=u())
return nx.number_weakly_connected_components(H), sum(H[a][b]["w"] for a, b in H.edges)

H = nx.Graph()
for n in herd: H.add_node(n)
H.add_edge(herd[0], herd[1])
return sum(o.value for n in H for o in H.neighbors(n)), H.degree(herd[0])

H = nx.path_graph(5)
for i in H: H.nodes[i]["agent"] = Node(u())
return sum(H.nodes[j]["agent"].value for j in H[r(5)])

t = pd.DataFrame({"s": ["S"] * 5, "d": np.zeros(5)})
t.loc[r(5), "s"] = "I"
t.loc[t["s"] == "I", "d"] += 1
return (t.s == "S").sum(), t.d.sum(), len(t[(t.s == "I") & (t.d > 0)])

t = pd.DataFrame({"a": x})
t["b"] = np.where(t["a"] > 0.5, 1, 0)
t["c"] = t.apply(lambda row: row["a"] * 2, axis=1)
return t[["a", "b"]].sum().sum(), t.c.values[-1], t.index[-1], len(t.index)

t = pd.DataFrame({"a": x})
t.columns = ["b"]
t = t.rename(columns={"b": "c"}).drop(0)
return t.c.sum(), sum(z.c for z in t.itertuples())

s = pd.Series(index=range(4), dtype=float)
for i in range(4): s[i] = u()
return s.mean()

t = pd.DataFrame(np.zeros((4, 2)), columns=["a", "b"])
for i in range(1, 4): t.at[i, "a"] = t.at[i - 1, "a"] + u(); t.iloc[i, 1] = 2
return t.a.iloc[-1]

q = queue.Queue()
q.put(Node(u()))
h = []
heapq.heappush(h, [u(), 1, herd[0]])
heapq.heappush(h, [u(), 2, herd[1]])
return heapq.heappop(h)[2].value + q.get().value

def f(d):
    e = {}
    for a, b in d.items():
        e[a] = u() < 0.5
        return Node(e)
q = [Node({"a": False}) for _ in range(k + 1)]
for n in q[:]: q.append(f(n.value))
return len(q)

def f(d):
    if u() < 0.5:
        e = {}
        for a, b in d.items():
            e[a] = u() < 0.5
            return Node(e)
    else:
        raise KeyError
q = [Node({"a": False}) for _ in range(k + 1)]
try:
    for n in q[:]: q.append(f(n.value))
except KeyError: pass
return len(q)

t = pd.DataFrame({"a": v, "data": 2 * v})
t.a = t.a * 2
t.a += 1
other = t
t *= 2
return other["a"].sum(), len(t.data), t.drop(columns=["a", "data"]).empty

s = pd.Series([1.0, 2.0, 3.0])
t = pd.DataFrame({"a": x[:3], "b": s})
return (t.a * s).sum(), t.b.idxmax(), t.a.isin(t.a).sum(), t.a.shift().isin([np.nan]).sum()

t = pd.DataFrame({"a": v})
t.index = range(1, len(v) + 1)
return t.a.get(1, -1.0), t.sort_values("a", ascending=[False]).iloc[0]["a"], len(t.columns)

s = pd.Series([r(3) for _ in range(k + 5)])
return s.map(defaultdict(lambda: 7, {0: 1})).sum(), (1 / s).rolling(2).sum().count()

a = np.zeros((k + 2, k + 2))
a.flat[0] = 5
a.T.flat[[0, 1]] += 1
return weigh(a.flatten())

hidden = x > 0.5
a = np.ma.array(x, mask=hidden)
hidden[:] = False
return a.count()

d = Deck()
d.held = [d.deal() for _ in range(k + 1)]
return len(d.held), len(d), d.__class__ == Deck

return np.corrcoef(v, 3 * v + 1)[0, 1] <= 1, stats.linregress(x[:2], 3 * x[:2] + 1).stderr, np.cov(w[:, :1].T) + 0

return np.nanargmin(np.array([r(3) for _ in xs], np.uint8)), stats.rankdata(np.array([u(), np.nan, u()]))

a = np.array(["SI"[r(2)] for _ in range(k + 3)])
return np.isin(a, "SI").sum()

c = itertools.cycle(xs)
next(c)
xs[1] = 9.0
return weigh(next(c) for _ in range(k + 7))

s = "".join("HT"[r(2)] for _ in range(9))
return s.startswith(("HH", "TT"))
""".strip().split("\n\n")

# The stand-ins of the prelude would give other results for these than the libraries do.
REFUSED = r"""
s = pd.Series([1.0, 2.0, 3.0], index=[2, 1, 0])
return (pd.Series(v).head(3) * s).sum()

t = pd.DataFrame({"a": v})
t.index += 1
return t.index[0]

t = pd.DataFrame({"a": v})
t["b"] = {i: 10.0 * i for i in range(len(v))}
return t["b"].sum()

t = pd.DataFrame({"a": v, "b": v})
return np.sum(t.columns == "a")

return pd.Series(v).clip(upper=np.nan).sum()

a = np.ma.masked_less(x, 0.3)
a.mask = False
return a.count()

a = np.ma.masked_less(x, 0.5) + 1
a.mask[:] = False
return a.sum()

x[1] = np.nan
return np.nansum(signal.lfilter([1, 1], [1], x))

return signal.lfilter([1], [1, -30.0], np.concatenate([np.zeros(300), x]))[-1]

a = np.outer(v, v)
np.clip(a, 0.1, 0.2, a)
return a.sum()

return np.outer(v, v).strides[1]

a = np.outer(v, v)
a.shape = (-1,)
return a[0]

a = np.outer(v, v)[None]
return a[:, [0], ..., [1]].shape[0]

return spatial.cKDTree(m, boxsize=[1, 1, 0]).query([0.5, 0.5, 0.5])[0]
""".strip().split("\n\n")
