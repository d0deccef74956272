"""A run on real pools and clusters has the bits of a local one."""

import concurrent.futures as futures
import multiprocessing
import os
import pickle
import signal
import threading
import time

import numpy as np
import pytest

import stocc
from stocc.runtime import launch, worker
from stocc.trace.tracing import deep_recursion
from tests import targets

PRICES = np.linspace(1, 2, 150_000)
"""Large enough to travel apart from the tasks."""


@stocc.compile
def shop(rate, prices):
    income = 0.0
    for _ in range(5):
        if np.random.random() < rate:
            income += prices[np.random.randint(len(prices))]
    return np.array([income, income**2])


@stocc.compile
def slow(steps):
    x = 0.0
    for _ in range(int(steps)):
        x += np.random.random()
    return x


SLOPE = stocc.value_and_grad(shop)
FAILING = stocc.compile(lambda scale: np.random.normal(0, scale))


def well(x, theta):
    return theta * np.sum(x**2) / 2


def bits(*estimates):
    return [np.array([x.value, x.stderr]).tobytes() for x in estimates]


def pool_by(start, workers=2):
    return futures.ProcessPoolExecutor(workers, multiprocessing.get_context(start), targets.adopt)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, preload=targets.__name__, **loopback
        ) as cluster,
        Client(cluster) as c,
    ):
        yield c


def demand_local_results(executor):
    run = {"samples": 5003, "seed": 1}
    assert bits(*SLOPE(0.4, PRICES, **run, executor=executor)) == bits(*SLOPE(0.4, PRICES, **run))
    draws = shop.sample(0.4, PRICES, **run, executor=executor)
    np.testing.assert_array_equal(draws, shop.sample(0.4, PRICES, **run))

    run = {"samples": 600, "warmup": 0, "scale": 2.0, "chains": 3, "seed": 1}
    chain = stocc.mcmc.metropolis(well, np.zeros(2), 2.0, **run, executor=executor)
    assert (
        chain.draws.tobytes()
        == stocc.mcmc.metropolis(well, np.zeros(2), 2.0, **run).draws.tobytes()
    )

    with pytest.raises(stocc.DomainError, match=r"(?s)-1\.0.*test_executors.*np.random.normal"):
        FAILING.mean(-1.0, executor=executor)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_process_pool_gives_the_local_results_and_errors(start):
    with pool_by(start) as pool:
        demand_local_results(pool)


class Watched:
    """Calls `action` once, after so many tasks have been handed to the executor."""

    def __init__(self, executor, monkeypatch, tasks, action):
        self.submit, self.left, self.action = executor.submit, tasks, action
        monkeypatch.setattr(executor, "submit", self)

    def __call__(self, *args, **kwargs):
        future, self.left = self.submit(*args, **kwargs), self.left - 1
        if self.left == 0:
            self.action()
        return future


def test_a_cluster_gives_the_local_results_also_when_a_worker_dies(client, monkeypatch):
    demand_local_results(client)
    before = set(client.run(os.getpid).values())
    watched = Watched(client, monkeypatch, 5, lambda: os.kill(min(before), signal.SIGKILL))
    prices, run = PRICES + 1, {"samples": 200_000, "seed": 2}
    assert bits(shop.mean(0.4, prices, **run, executor=client)) == bits(
        shop.mean(0.4, prices, **run)
    )
    assert watched.left < 0


def test_a_pool_that_breaks_leaves_the_rest_to_the_caller(monkeypatch):
    local = slow.mean(100.0, samples=100_000, seed=2)
    with pool_by("fork") as pool:
        pid = pool.submit(os.getpid).result()

        def kill():
            os.kill(pid, signal.SIGKILL)
            pool.submit(time.sleep, 60).exception()

        Watched(pool, monkeypatch, 6, kill)
        with pytest.warns(stocc.StoccWarning, match="a worker dies"):
            assert bits(slow.mean(100.0, samples=100_000, seed=2, executor=pool)) == bits(local)


def test_a_worker_gets_the_graph_and_a_large_argument_once_and_returns_sums():
    sent, received = [], []

    class Counting(futures.ThreadPoolExecutor):
        def submit(self, *call):
            sent.append(len(pickle.dumps(call)))
            future = super().submit(*call)
            received.append(len(pickle.dumps(future.result())))
            return future

    prices = PRICES + 2
    with Counting(1) as pool:
        for rate in (0.3, 0.4):
            shop.mean(rate, prices, samples=100_000, executor=pool)
    *usual, largest = sorted(sent)
    assert len(usual) >= 8 and max(usual) < 1000 < prices.nbytes < largest
    assert max(received) < 10_000


def test_an_interrupt_frees_the_workers(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with futures.ThreadPoolExecutor(2) as pool:
        slow.mean(1.0, executor=pool)
        monkeypatch.setattr(launch._Reporter, "tick", interrupt)
        with pytest.raises(KeyboardInterrupt):
            slow.mean(1e15, executor=pool)
        assert pool.submit(int, "7").result(timeout=60) == 7


def test_a_fork_while_another_thread_compiles_leaves_a_worker_that_can():
    model, compiling = stocc.compile(lambda p: np.random.random() < p), threading.Event()
    local = model.mean(0.5, seed=0)

    def compile_slowly():
        with deep_recursion():
            compiling.set()
            time.sleep(0.2)

    threading.Thread(target=compile_slowly).start()
    compiling.wait()
    with pool_by("fork", 1) as pool:
        pool.submit(int).result()
        assert bits(model.mean(0.5, seed=0, executor=pool)) == bits(local)


def test_a_worker_with_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(worker, "compiler_digest", lambda: "another")
    with futures.ThreadPoolExecutor(1) as pool, pytest.raises(stocc.StoccError) as caught:
        slow.mean(1.0, executor=pool)
    assert "another version" in caught.value.cause
    assert caught.value.source.text == "slow.mean(1.0, executor=pool)"


@pytest.mark.parametrize("executor", [4, "dask", futures.ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(stocc.DomainError, match="executor must be"):
        slow.mean(1.0, executor=executor)


def test_a_closed_client_is_refused(client):
    with type(client)(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(stocc.DomainError, match="client is closed"):
        slow.mean(1.0, executor=closed)
