"""Progress bars, interrupts, and sharing the machine."""

import os
import re
import signal
import sys
import threading

import numpy as np
import pytest

import stocc
from stocc import cores
from stocc.runtime import blas_threads, launch, progress


@stocc.compile
def total(scale, steps):
    x = 0.0
    for _ in range(int(steps)):
        x += scale * np.random.random()
    return x


def well(x, theta):
    return theta * x**2 / 2


def test_the_bar_ends_on_the_estimate(capsys):
    for call in (total.mean, stocc.grad(total)):
        estimate = call(3.0, 5.0, samples=2**16, seed=0, progress=True)
        last = capsys.readouterr().err.split("\r")[-1]
        assert re.fullmatch(rf"100%.* 65.5k/65.5k .*, {estimate}\] *\n", last)


def test_a_chain_has_a_bar(capsys):
    chain = stocc.mcmc.hmc(well, 0.0, 1.0, step_size=0.5, steps=3, warmup=0, seed=0, progress=True)
    assert re.search(rf"100%.*acceptance {chain.acceptance:.2f}", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("terminal", "long", "wanted", "shown"),
    [(1, 1, None, True), (1, 0, None, False), (0, 1, None, False), (1, 1, False, False)],
)
def test_a_bar_comes_unasked_only_in_a_long_run_on_a_terminal(
    terminal, long, wanted, shown, monkeypatch, capsys
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "DELAY", -1 if long else np.inf)
    with progress.Progress(wanted) as bar:
        bar.begin(10, "samples")
        bar.update(5, str)
    assert ("samples" in capsys.readouterr().err) == shown


def test_a_run_that_is_over_gets_no_bar_unasked(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "DELAY", -1)
    with progress.Progress(None) as bar:
        bar.begin(10, "samples")
        bar.update(10, str)
    assert capsys.readouterr().err == ""


def test_the_running_estimate_leaves_out_a_block_that_is_still_being_summed(capsys):
    share, sums = launch.Share(0, 0, 400, 100, False, 1), np.empty((4, 3))
    with progress.Progress(True) as bar:
        reporter = launch._Reporter(bar, share, progress.FIRST)
        reporter.start([sums])
        for so_far in (30, 60):
            sums[:2] = [[0, so_far, so_far], [0, 50, 50]]
            reporter.tick(200, 2)
    assert capsys.readouterr().err.rstrip().endswith("0.500 ± 0.050]")


ENDLESS = {
    # After a brief call the next begins on the calling thread, which takes no signal in a kernel.
    "one sample": lambda steps: total(1.0, float(steps)),
    "one trajectory": lambda steps: stocc.mcmc.hmc(
        well, 0.0, 1.0, step_size=0.1, steps=steps, warmup=0, samples=200, seed=0
    ),
}


@pytest.mark.filterwarnings("ignore::stocc.StoccWarning")
@pytest.mark.parametrize("run", ENDLESS.values(), ids=ENDLESS)
def test_an_interrupt_stops_the_kernel(run, monkeypatch):
    run(1)
    work, running, timer = (
        launch._Job.work,
        set(),
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]),
    )

    unstarted = threading.Lock()

    def watched(job, *team):
        if unstarted.acquire(blocking=False):
            timer.start()
        running.add(done := threading.Event())
        try:
            return work(job, *team)
        finally:
            done.set()

    monkeypatch.setattr(launch._Job, "work", watched)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(10**14)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert running and all(done.wait(60) for done in running)


def test_a_call_that_is_no_longer_brief_moves_to_a_thread_and_gives_the_same(monkeypatch):
    expected = total(1.0, 1e4, seed=0)
    monkeypatch.setattr(launch, "_BRIEF", np.inf)
    monkeypatch.setattr(launch, "run_briefly", lambda task, cancel: cancel() or task())
    assert total(1.0, 1e4, seed=0) == expected


def test_the_threads_are_as_many_as_affinity_and_quota_allow(monkeypatch):
    monkeypatch.delenv("STOCC_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 5})
    for quota, threads in [(None, 3), (2, 2), (8, 3)]:
        monkeypatch.setattr(cores, "container_limit", lambda: quota)
        assert stocc.config.threads == threads


@pytest.mark.parametrize(
    ("group", "files", "limit"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("3:cpu:/outside", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_a_containers_quota_is_read(group, files, limit, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": group, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.container_limit(tmp_path) == limit


def test_blas_has_one_thread_while_a_kernel_uses_it(monkeypatch):
    (get_count, set_count), work, seen = blas_threads._controls(), launch._Job.work, set()
    monkeypatch.setattr(launch._Job, "work", lambda *args: seen.add(get_count()) or work(*args))
    before = get_count()
    set_count(2)
    try:
        stocc.compile(lambda a: (a @ (a + np.random.random())).sum())(np.eye(128))
        assert (seen, get_count()) == ({1}, 2)
    finally:
        set_count(before)
