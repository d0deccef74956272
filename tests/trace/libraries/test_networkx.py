"""networkx's graphs in a kernel, against networkx itself."""

import networkx as nx
import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, assert_like_python, script

pytestmark = pytest.mark.narrow

PRELUDE = """
import networkx as nx

def r(n):
    return int(n * u())

def weigh(items):
    total = 0.0
    for i, x in enumerate(items):
        total += (i + 1) * x
    return total

CLUB = nx.karate_club_graph()
GRID = nx.grid_2d_graph(4, 5)
FLOW = nx.gnp_random_graph(12, 0.3, seed=1, directed=True)
"""

BODIES = """
at, total = 0, 0
for _ in range(20):
    near = list(CLUB.neighbors(at))
    to = near[r(len(near))]
    total += CLUB[at][to]["weight"] * (CLUB.nodes[to]["club"] == "Officer") + CLUB.degree(to)
    at = to
return total, len(CLUB), CLUB.number_of_edges(), isinstance(CLUB, nx.Graph)

nx.set_node_attributes(GRID, "well", "state")
GRID.nodes[r(4), r(5)]["state"] = "ill"
for _ in range(3):
    ill = [v for v, data in GRID.nodes(data=True) if data["state"] == "ill"]
    for v in ill:
        for w in GRID.adj[v]:
            if u() < p:
                GRID.nodes[w]["state"] = "ill"
                GRID.edges[v, w]["used"] = 1
states = nx.get_node_attributes(GRID, "state")
used = weigh(x for _, _, x in GRID.edges(data="used", default=0))
return weigh(x == "ill" for x in states.values()), used, nx.diameter(nx.path_graph(3))

G = nx.Graph()
for _ in range(25):
    a, b = r(9), r(9)
    if G.has_edge(a, b):
        G.remove_edge(b, a)
    else:
        G.add_edge(a, b, weight=u())
G.remove_nodes_from([r(9)])
sizes = sorted(len(x) for x in nx.connected_components(G))
return weigh(G), weigh(a - 2 * b for a, b in G.edges), weigh(d for _, d in G.degree), weigh(sizes)

v = r(12)
FLOW.add_edge(r(12), v)
FLOW.remove_node((v + 1) % 12)
return weigh(FLOW.predecessors(v)), weigh(FLOW.successors(v)), FLOW.in_degree[v], FLOW.size()

order = list(nx.dfs_preorder_nodes(GRID, (2, 2)))
other = GRID.copy()
other.remove_node(order[r(20)])
return weigh(x + 3 * y for x, y in other[(0, 0) if (0, 0) in other else (1, 1)]), len(GRID)

G = nx.cycle_graph(40)
distance = nx.shortest_path_length(G, 0)
return distance[list(G[r(40)])[0]]
"""


@pytest.mark.parametrize("body", BODIES.strip().split("\n\n"), ids=lambda _: "")
@pytest.mark.sweep
def test_like_networkx(body):
    function = script(body, PRELUDE)

    def reset():
        exec(PRELUDE, function.__globals__)

    assert_like_python(function, 0.75, samples=4, before=reset)


@pytest.mark.parametrize(
    "call",
    [
        "erdos_renyi_graph(12, 0.3)",
        "gnm_random_graph(12, 20, directed=True)",
        "barabasi_albert_graph(12, 2)",
        "watts_strogatz_graph(12, 4, 0.4)",
        "newman_watts_strogatz_graph(12, 4, 0.4)",
        "random_geometric_graph(12, 0.4)",
    ],
)
@pytest.mark.sweep
def test_a_random_graph_has_the_law_of_networkx(call):
    body = (
        f"G = nx.{call}\nreturn np.array([sum(d * d for _, d in G.degree), len(G[0]), len(G[11])])"
    )
    function = script(body, PRELUDE)
    seeded = script(body.replace(")\n", ", seed=p)\n", 1), PRELUDE)
    theirs = np.array([seeded(seed) for seed in range(1500)])
    ours = stocc.compile(function).mean(0.5, samples=20_000, seed=0)
    error = np.hypot(ours.stderr, theirs.std(0) / len(theirs) ** 0.5)
    assert np.all(error < 0.03 * ours.value)
    assert np.all(abs(ours.value - theirs.mean(0)) <= 4 * error)


def test_the_derivative_in_the_chance_of_an_edge():
    def lonely(p):
        return len(list(nx.isolates(nx.erdos_renyi_graph(8, p))))

    assert_estimates(stocc.grad(lonely)(0.2, samples=100_000, seed=0), -56 * 0.8**6, 0.15)


def test_a_graph_as_an_argument_is_left_as_it_was_and_a_change_is_seen():
    def visit(graph):
        graph.nodes[np.random.randint(len(graph))]["seen"] = 1
        return sum(x for _, x in graph.nodes(data="seen", default=0)) + graph.size()

    model, graph = stocc.compile(visit), nx.path_graph(50)
    assert (model(graph), nx.get_node_attributes(graph, "seen")) == (50, {})
    graph.add_edge(0, 9)
    assert model(graph) == 51


def test_an_algorithm_of_networkx_is_refused_on_a_changed_graph():
    body = "CLUB.remove_node(r(9))\nreturn nx.estrada_index(CLUB)"
    with pytest.raises(stocc.TraceError, match="a graph that the model changes"):
        stocc.compile(script(body, PRELUDE))(0.5)


def test_the_code_for_a_large_graph_does_not_follow_its_nodes():
    def mark(p, graph):
        for node in graph:
            graph.nodes[node]["worth"] = node % 2
        return p * graph.nodes[1]["worth"]

    model, graph = stocc.compile(mark), nx.path_graph(20_000)
    assert any(node.op == "loop" for node in model.ir(0.5, graph).walk())
    assert model(0.5, graph) == 0.5
