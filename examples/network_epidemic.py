"""An epidemic on a networkx graph, with people as objects: what does each contact add?"""

import random
import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import stocc

DAYS, RECOVERY = 40, 0.2
TOWN = nx.watts_strogatz_graph(150, 6, 0.1, seed=0)


class Person:
    def __init__(self):
        self.state = self.tomorrow = "well"

    def meet(self, other, chance):
        if other.state == "well" and random.random() < chance:
            other.tomorrow = "ill"


def outbreak(chance):
    """How many have been infected by each day."""
    people = {name: Person() for name in TOWN}
    people[0].state = people[0].tomorrow = "ill"
    cases = np.zeros(DAYS)
    for day in range(DAYS):
        for name, person in people.items():
            if person.state == "ill":
                for friend in TOWN.neighbors(name):
                    person.meet(people[friend], chance)
                if random.random() < RECOVERY:
                    person.tomorrow = "immune"
        for person in people.values():
            person.state = person.tomorrow
            cases[day] += person.state != "well"
    return cases


cases, slope = stocc.value_and_grad(outbreak, method="score")(0.08, samples=20_000, seed=0)
with warnings.catch_warnings(action="ignore"):
    check = stocc.grad(stocc.plain(outbreak), method=stocc.methods.Difference(0.01))
    plain = check(0.08, samples=400, seed=0)[-1]
print("derivative of the final size in the chance of infection")
print(f"  estimate: {slope[-1].value:.0f} ± {slope[-1].stderr:.0f}")
print(f"  a difference in plain Python: {plain.value:.0f} ± {plain.stderr:.0f}")

_, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
nx.draw_kamada_kawai(TOWN, ax=axes[0], node_size=12, width=0.4)
for ax, found, label in zip(axes[1:], (cases, slope), ("cases", "d cases / d chance"), strict=True):
    ax.plot(found.value)
    ax.fill_between(range(DAYS), *found.interval(), alpha=0.3)
    ax.set(xlabel="day", ylabel=label)
plt.savefig("network_epidemic.png", dpi=150)
print("wrote network_epidemic.png")
