"""networkx's functions that draw, or that read what draws may have changed. Each has its name."""

import math
import random
import sys

import numpy as np

from stocc.trace.prelude.networkx.graphs import numbered


def join(graph, u, v):
    graph.link(graph.at(u), graph.at(v), {})


def gnp_random_graph(n, p, seed=None, directed=False):
    graph = numbered(n, directed)
    for u in range(n):
        for v in range(0 if directed else u + 1, n):
            if u != v and random.random() < p:
                join(graph, u, v)
    graph.has_loops = False
    return graph


erdos_renyi_graph = binomial_graph = fast_gnp_random_graph = gnp_random_graph


def gnm_random_graph(n, m, seed=None, directed=False):
    graph = numbered(n, directed)
    while graph.edge_count < min(m, n * (n - 1) // (1 if directed else 2)):
        u, v = random.randrange(n), random.randrange(n)
        if u != v:
            join(graph, u, v)
    graph.has_loops = False
    return graph


def barabasi_albert_graph(n, m, seed=None):
    """It starts from a star. `ends` has each node once for each of its edges."""
    if not 1 <= m < n:
        raise sys.modules["networkx"].NetworkXError("m must be at least 1, and less than n")
    graph, ends = numbered(n), []
    for leaf in range(1, m + 1):
        join(graph, 0, leaf)
        ends += [0, leaf]
    for new in range(m + 1, n):
        known = len(ends)
        while len(graph[new]) < m:
            old = ends[random.randrange(known)]
            if old not in graph[new]:
                join(graph, new, old)
                ends += [old, new]
    graph.has_loops = False
    return graph


def ring(n, k):
    if k > n:
        raise sys.modules["networkx"].NetworkXError("k must not be above n")
    graph = numbered(n)
    for distance in range(1, k // 2 + 1):
        for u in range(n):
            join(graph, u, (u + distance) % n)
    graph.has_loops = False
    return graph


def shortcut(graph, u):
    """Join `u` to a node that is not its neighbour yet, and say whether there was one."""
    if len(graph[u]) >= len(graph) - 1:
        return False
    w = random.randrange(len(graph))
    while w == u or w in graph[u]:
        w = random.randrange(len(graph))
    join(graph, u, w)
    graph.has_loops = False
    return True


def watts_strogatz_graph(n, k, p, seed=None):
    graph = ring(n, k)
    for distance in range(1, k // 2 + 1):
        for u in range(n):
            if random.random() < p and shortcut(graph, u):
                graph.remove_edge(u, (u + distance) % n)
    return graph


def newman_watts_strogatz_graph(n, k, p, seed=None):
    graph = ring(n, k)
    for u, _ in list(graph.edges):
        if random.random() < p:
            shortcut(graph, u)
    return graph


def random_geometric_graph(n, radius, seed=None):
    graph = numbered(n)
    for u in range(n):
        graph.nodes[u]["pos"] = [random.random(), random.random()]
    for u in range(n):
        for v in range(u + 1, n):
            if math.dist(graph.nodes[u]["pos"], graph.nodes[v]["pos"]) <= radius:
                join(graph, u, v)
    graph.has_loops = False
    return graph


def connected_watts_strogatz_graph(n, k, p, tries=100, seed=None):
    for _ in range(tries):
        graph = watts_strogatz_graph(n, k, p)
        if is_connected(graph):
            return graph
    raise sys.modules["networkx"].NetworkXError("no connected graph was found")


def random_regular_graph(d, n, seed=None):
    """Free ends are paired at random, round after round (Steger and Wormald, 1999)."""
    if (n * d) % 2 or not 0 <= d < n:
        raise sys.modules["networkx"].NetworkXError("n * d must be even, and d less than n")
    graph, ends = numbered(n), [u for u in range(n) for _ in range(d)]
    while ends:
        random.shuffle(ends)
        left = []
        for index in range(0, len(ends), 2):
            u, v = ends[index], ends[index + 1]
            if u == v or graph.has_edge(u, v):
                left += [u, v]
            else:
                join(graph, u, v)
        ends = left
        if ends and not any(u != v and not graph.has_edge(u, v) for u in ends for v in ends):
            graph, ends = numbered(n), [u for u in range(n) for _ in range(d)]
    graph.has_loops = False
    return graph


def stochastic_block_model(sizes, p, seed=None):
    blocks = [block for block, size in enumerate(sizes) for _ in range(size)]
    graph = numbered(len(blocks))
    for u, block in enumerate(blocks):
        graph.nodes[u]["block"] = block
        for v in range(u + 1, len(blocks)):
            if random.random() < p[block][blocks[v]]:
                join(graph, u, v)
    graph.has_loops = False
    return graph


def empty_graph(n):
    return numbered(n)


def complete_graph(n):
    graph = numbered(n)
    for u in range(n):
        for v in range(u + 1, n):
            join(graph, u, v)
    return graph


def from_numpy_array(A):
    graph = numbered(len(A))
    for u, v in zip(*np.nonzero(A)):
        graph.add_edge(int(u), int(v), weight=A[u, v].item())
    return graph


def set_node_attributes(G, values, name=None):
    if not isinstance(values, dict):
        for label in G:
            G.nodes[label][name] = values
        return
    for label, value in values.items():
        if label in G:
            G.nodes[label].update(value if name is None else {name: value})


def set_edge_attributes(G, values, name=None):
    if not isinstance(values, dict):
        for _, _, data in G.edges(data=True):
            data[name] = values
        return
    for ends, value in values.items():
        if ends in G.edges:
            G.edges[ends].update(value if name is None else {name: value})


def get_node_attributes(G, name, default=None):
    return {x: d.get(name, default) for x, d in G.nodes.items() if default is not None or name in d}


def get_edge_attributes(G, name, default=None):
    edges = G.edges(data=True)
    return {(u, v): d.get(name, default) for u, v, d in edges if default is not None or name in d}


def nodes(G):
    return G.nodes


def edges(G, nbunch=None):
    return G.edges(nbunch)


def degree(G, nbunch=None, weight=None):
    return G.degree(nbunch, weight)


def neighbors(G, n):
    return G.neighbors(n)


def all_neighbors(graph, node):
    if graph.is_directed():
        yield from graph.predecessors(node)
    yield from graph.neighbors(node)


def number_of_nodes(G):
    return len(G)


def number_of_edges(G):
    return G.edge_count


def density(G):
    pairs = len(G) * (len(G) - 1) / (1 if G.is_directed() else 2)
    return G.edge_count / pairs if pairs else 0.0


def isolates(G):
    return (label for label, count in G.degree if count == 0)


def node_connected_component(G, n):
    if G.is_directed():
        raise sys.modules["networkx"].NetworkXNotImplemented("the graph is directed")
    reached, frontier = {n}, [n]
    while frontier:
        for other in G[frontier.pop()]:
            if other not in reached:
                reached.add(other)
                frontier.append(other)
    return reached


def connected_components(G):
    seen = set()
    for label in G:
        if label not in seen:
            component = node_connected_component(G, label)
            seen.update(component)
            yield component


def number_connected_components(G):
    return sum(1 for _ in connected_components(G))


def is_connected(G):
    if not len(G):
        raise sys.modules["networkx"].NetworkXPointlessConcept("the graph has no nodes")
    return number_connected_components(G) == 1
