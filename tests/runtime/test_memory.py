"""The limits on memory: `ulimit` in a process of its own, and containers by mock files."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

import stocc
from stocc import memory

MB = 1 << 20
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

LIMITED = """
import concurrent.futures, os, resource, signal, sys
import numpy as np
import stocc

def coin(p):
    return p * np.random.normal()

def running_sums(p, n):
    x = np.random.random(n)
    return p * (x * x.cumsum()[::-1]).sum()

def lists(n):
    a, b, c = [], [], []
    for _ in range(np.random.poisson(n)):
        a.append(np.random.random())
        b.append(a[-1] * 2)
        c.append(b[-1] + 1)
    return a[len(a) // 2] + b[len(b) // 3] + c[len(c) // 4]

def taped(x):
    while np.random.random() < 0.5:
        x = np.sin(x)
    return x.sum()

def product(w):
    return np.tanh(np.random.normal(size=(64, 64)) @ w).sum()

def on_workers():
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        stocc.compile(running_sums).mean(0.5, 10**7, samples=2, executor=pool)

def on_many_threads():
    stocc.config.threads = 256
    stocc.compile(coin).mean(0.5, samples=10**7)

for case in sys.argv[2:]:
    room, call = case.split(" ", 1)
    if child := os.fork():
        if status := os.waitpid(child, 0)[1]:
            print("ended with", status, flush=True)
        continue
    signal.alarm(120)
    used = int(open("/proc/self/statm").read().split()[5 * (sys.argv[1] == "RLIMIT_DATA")])
    limit = used * resource.getpagesize() + (int(room) << 20)
    resource.setrlimit(getattr(resource, sys.argv[1]), (limit, limit))
    try:
        eval(call)
        print("ran", flush=True)
    except stocc.LimitError as error:
        print(error.cause, flush=True)
    os._exit(0)
"""

CASES = {
    "20 stocc.compile(coin)(0.5)": "compiling this needs",
    "200 stocc.compile(coin).sample(0.5, samples=10**6)": "ran",
    "200 stocc.compile(coin).sample(0.5, samples=10**8)": "this call needs 900 MB, and `ulimit",
    "200 stocc.compile(running_sums)(0.5, 10**8)": "an array of",
    "120 stocc.compile(running_sums)(0.5, 10**7)": "this call needs",
    "100 stocc.compile(lists)(9e6)": "there is no memory for",
    "200 stocc.grad(taped)(np.ones(2 * 10**6))": "the tape of this loop",
    "80 stocc.compile(product).mean(np.eye(64))": "loading SciPy needs",
    "200 stocc.mcmc.metropolis(lambda x, t: x @ x, np.zeros(10**4), 1.0)": "keeping these draws",
    "140 on_workers()": "this call needs",
    "200 on_many_threads()": "ran",
}


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_under_ulimit_a_call_runs_or_raises_a_limit_error(limit, tmp_path):
    (script := tmp_path / "limited.py").write_text(textwrap.dedent(LIMITED))
    done = subprocess.run([sys.executable, script, limit, *CASES], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert len(lines) == len(CASES), done.stderr
    for line, (case, expected) in zip(lines, CASES.items()):
        assert line.startswith(expected), (case, line, done.stderr)


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Writes the files of control groups, and has stocc read those."""

    def write(membership, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(memory, "_ROOT", tmp_path)

    return write


GROUPS = {
    "second version": ("0::/", {"memory.max": 300 * MB, "memory.current": 100 * MB}),
    "an outer group is tighter": (
        "0::/pod/box",
        {
            "pod/box/memory.max": 900 * MB,
            "pod/box/memory.current": 100 * MB,
            "pod/memory.max": 1000 * MB,
            "pod/memory.current": 800 * MB,
            "memory.max": "max",
        },
    ),
    "cached files make way": (
        "0::/box",
        {
            "box/memory.max": 300 * MB,
            "box/memory.current": 290 * MB,
            "box/memory.stat": f"anon 5\nactive_file {90 * MB}\ninactive_file {100 * MB}",
        },
    ),
    "first version, seen from inside": (
        "5:cpu:/docker/1f\n4:memory:/docker/1f",
        {
            "memory/memory.limit_in_bytes": 300 * MB,
            "memory/memory.usage_in_bytes": 150 * MB,
            "memory/memory.stat": f"inactive_file {MB}\ntotal_inactive_file {50 * MB}",
            "memory/docker/memory.limit_in_bytes": 2**63 - 4096,
        },
    ),
}


@pytest.mark.parametrize("name", GROUPS)
def test_a_container_leaves_its_limit_less_what_is_in_use(name, container):
    container(*GROUPS[name])
    memory.demand_memory(180 * MB, "this", "")
    with pytest.raises(stocc.LimitError, match="this needs 210 MB, and the container's limit"):
        memory.demand_memory(200 * MB, "this", "")


def running_sums(p):
    x = np.random.random(4 * 10**6)
    return p * (x * x.cumsum()[::-1]).sum()


def test_fewer_threads_run_where_not_all_have_room_and_give_the_same_result(container):
    model, stocc.config.threads = stocc.compile(running_sums), 4
    free = model.mean(0.5, samples=4, seed=0)
    scratch = model._program((0.5,), {}, 4).kernel.module.scratch
    container("0::/", {"memory.max": scratch + 20 * MB, "memory.current": 0})
    assert model.mean(0.5, samples=4, seed=0).value == free.value


def test_a_list_stops_growing_when_the_container_is_full(container):
    def function(n):
        kept = [np.random.random() for _ in range(np.random.poisson(n))]
        return kept[np.random.randint(len(kept))]

    model = stocc.compile(function)
    assert 0 < model(5e6) < 1
    container("0::/", {"memory.max": 100 * MB, "memory.current": 80 * MB})
    assert 0 < model(1e3) < 1
    with pytest.raises(stocc.LimitError, match=r"no memory for(.|\n)*kept = "):
        model(5e6)


def test_an_array_that_numpy_made_is_not_copied_into_a_full_container(container):
    container("0::/", {"memory.max": 100 * MB, "memory.current": 40 * MB})
    with pytest.raises(stocc.LimitError, match="this constant array needs"):
        stocc.compile(lambda: np.linspace(0, 1, 4 * 10**6)[np.random.randint(9)])()


def test_a_small_warm_call_looks_nothing_up(monkeypatch):
    model = stocc.compile(lambda p: p * np.random.normal())
    model.mean(0.5)
    monkeypatch.setattr(memory, "Room", None)
    monkeypatch.setattr(memory, "text_of", None)
    model.mean(0.5)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_an_allocation_that_fails_after_all_is_a_limit_error(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(stocc.runtime.threads, "start", fail)
    with pytest.raises(stocc.LimitError, match="does not fit in memory"):
        stocc.compile(lambda p: p * np.random.normal() + 0.125).mean(0.5, samples=10**8)
