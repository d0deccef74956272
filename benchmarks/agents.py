"""Agents as objects, and an epidemic on a networkx graph, against plain Python on one thread."""

import random
import time

import networkx as nx
import numpy as np
from timing import demand_agreement, timed

import stocc


class Trader:
    def __init__(self):
        self.wealth = 1

    def step(self, others, chance):
        if self.wealth > 0 and random.random() < chance:
            random.choice(others).wealth += 1
            self.wealth -= 1


def market(chance, count):
    traders = [Trader() for _ in range(count)]
    for _ in range(10):
        for trader in traders:
            trader.step(traders, chance)
    return sum(trader.wealth == 0 for trader in traders) / count


def epidemic(chance, graph):
    for node in graph:
        graph.nodes[node]["state"] = "ill" if node < 20 else "well"
    for _ in range(40):
        ill = [node for node in graph if graph.nodes[node]["state"] == "ill"]
        for node in ill:
            for other in graph.neighbors(node):
                if graph.nodes[other]["state"] == "well" and random.random() < chance:
                    graph.nodes[other]["state"] = "ill"
            if random.random() < 0.1:
                graph.nodes[node]["state"] = "immune"
    return sum(graph.nodes[node]["state"] != "well" for node in graph)


def first_call(function, *args):
    start = time.perf_counter()
    stocc.compile(function)(*args, seed=0)
    return time.perf_counter() - start


def compare():
    threads, stocc.config.threads, stocc.config.cache_dir = stocc.config.threads, 1, None
    first_call(market, 0.5, 50)
    few, many = (first_call(market, 0.5, count) for count in (100, 100_000))
    print(f"A first call takes {few:.2f} s with 100 agents, and {many:.2f} s with 100,000.")
    graph = nx.barabasi_albert_graph(10_000, 3, seed=0)
    print(f"With a graph of 10,000 nodes it takes {first_call(epidemic, 0.04, graph):.2f} s.")
    for function, args in [(market, (0.5, 100_000)), (epidemic, (0.04, graph))]:
        ours, estimate = timed(stocc.compile(function).mean, *args, samples=100, seed=1)
        start = time.perf_counter()
        draws = np.array([function(*args) for _ in range(8)])
        theirs = (time.perf_counter() - start) / len(draws)
        demand_agreement(estimate, draws)
        print(f"  {function.__name__:10} {theirs / ours * 100:6.1f} times as fast as plain Python")
    stocc.config.threads = threads


if __name__ == "__main__":
    compare()
