"""Machine code on disk and in memory."""

import errno
import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest

import stocc
from stocc.backend.llvm import cache, machine
from stocc.model import Model


def coin(p):
    return np.random.random() < p


def fresh_run(function=coin):
    """As a new process would make it."""
    machine.compiled.cache_clear()
    return stocc.compile(function).mean(0.3, seed=0).value


@pytest.fixture
def folder(tmp_path):
    stocc.config.cache_dir = tmp_path / "cache"
    return tmp_path / "cache" / "kernels"


@pytest.fixture
def builds(monkeypatch):
    """One entry for each time that LLVM optimises a module."""
    seen, optimized = [], machine.Machine._optimized
    monkeypatch.setattr(machine.Machine, "_optimized", lambda x: seen.append(1) or optimized(x))
    return seen


def test_a_kernel_is_built_once_and_kept_from_other_users(folder, builds):
    assert fresh_run() == fresh_run() == pytest.approx(0.3, abs=0.02)
    assert len(builds) == 1
    assert [x.stat().st_mode & 0o777 for x in (folder, *folder.iterdir())] == [0o700, 0o600]


DAMAGE = {
    "empty": lambda data: b"",
    "torn": lambda data: data[: len(data) // 2],
    "longer": lambda data: data + b"\0",
    "one bit": lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
}


def test_a_damaged_entry_is_rebuilt(folder, builds):
    right, (entry,) = fresh_run(), folder.iterdir()
    whole = entry.read_bytes()
    for count, damage in enumerate(DAMAGE.values(), 2):
        entry.write_bytes(damage(whole))
        assert (fresh_run(), len(builds), entry.read_bytes()) == (right, count, whole)


def test_the_entry_of_another_kernel_is_not_loaded(folder):
    right, (entry,) = fresh_run(), folder.iterdir()
    fresh_run(lambda p: np.random.random() > p)
    (other,) = set(folder.iterdir()) - {entry}
    other.replace(entry)
    assert fresh_run() == right


def test_another_compiler_or_processor_has_entries_of_its_own(folder, builds, monkeypatch):
    text = stocc.compile(coin)._prepare([0.3], {})[0].kernel.machine._text
    builds.clear()
    fresh_run()
    before = len(list(folder.iterdir()))
    machine.Machine(text, machine.host()._replace(cpu="generic"))
    monkeypatch.setattr(cache, "compiler_digest", lambda: "another")
    fresh_run()
    assert (before, len(list(folder.iterdir()))) == (1, 3)


@pytest.mark.parametrize("opened", ["folder", "entry"])
def test_what_others_could_have_written_is_not_loaded(opened, folder, builds):
    right, (entry,) = fresh_run(), folder.iterdir()
    (folder if opened == "folder" else entry).chmod(0o777)
    assert (fresh_run(), len(builds)) == (right, 2)


@pytest.mark.parametrize(("call", "code"), [("mkdir", errno.EROFS), ("open", errno.EACCES)])
def test_a_disk_that_cannot_be_written_means_no_cache(call, code, folder, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:  # Permissions would not stop a test that runs as root.
        patch.setattr(os, call, refuse)
        assert fresh_run() == pytest.approx(0.3, abs=0.02)
    assert not list(folder.glob("*"))


def test_a_full_disk_leaves_no_half_entry(folder, monkeypatch):
    monkeypatch.setattr(
        cache, "open", lambda file, mode: os.close(file) or open("/dev/full", mode), raising=False
    )
    assert fresh_run() == pytest.approx(0.3, abs=0.02)
    assert not list(folder.iterdir())


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    entries = [cache.entry_for(str(i)) for i in range(4)]
    (notes := folder / "notes.txt").write_bytes(bytes(10_000))
    for age, entry in enumerate(entries[:3]):
        cache.store(entry, bytes(1000))
        os.utime(entry, (age, age))
    assert cache.load(entries[0]) == bytes(1000)
    cache.store(entries[3], bytes(1000))
    assert set(folder.iterdir()) == {notes, entries[0], *entries[2:]}


SCRIPT = """
import numpy as np, stocc

def walk(p):
    x, y = 0, np.zeros(3)
    for _ in range(10):
        if np.random.random() < p:
            x += 1
        y[x % 3] += p
    return x * y[0]

print(stocc.grad(walk)(0.3, seed=0).value)
"""


def test_two_processes_fill_it_at_once_with_the_same_entry(tmp_path):
    def start(hashing):
        settings = {**os.environ, "STOCC_CACHE_DIR": str(tmp_path), "PYTHONHASHSEED": hashing}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], env=settings, stdout=subprocess.PIPE
        )

    first, second = (run.communicate(timeout=120)[0] for run in [start("1"), start("2")])
    assert float(first) == float(second)
    derivative, mean_for_the_audit = (tmp_path / "kernels").iterdir()
    assert cache.load(derivative) and cache.load(mean_for_the_audit)


def test_the_default_folder_is_the_platforms(monkeypatch, tmp_path):
    import platformdirs

    assert stocc.config.cache_dir is None
    monkeypatch.delenv("STOCC_CACHE_DIR")
    assert stocc.config.cache_dir == platformdirs.user_cache_path("stocc", appauthor=False)
    with pytest.raises(stocc.DomainError, match="must be a path"):
        stocc.config.cache_dir = 3


def test_kernels_that_are_no_longer_used_are_freed(monkeypatch):
    """Both of the caches in memory are bounded, and nothing else holds machine code."""
    monkeypatch.setattr(stocc.runtime.program, "_MOST_SIGNATURES", 2)
    model, engines = Model(lambda n: np.random.random() + n), weakref.WeakSet()
    for n in range(6):
        assert n < model(n) < n + 1
        engines.add(model._prepare([n], {})[0].kernel.machine)
    assert machine.compiled.cache_info().maxsize <= 128
    machine.compiled.cache_clear()
    gc.collect()
    assert len(engines) == 2
