"""Compiling LLVM's text for a processor, and loading the result."""

import contextlib
import ctypes
import functools
import os
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from stocc.backend.llvm import cache
from stocc.backend.llvm.instructions import OUTSIDE
from stocc.memory import SMALL, commit, demand_memory, import_scipy

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 5)
_ASSIST = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_COMMIT = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)(commit)
_BYTES_A_CHARACTER = 40
"""What LLVM takes to compile a module's text. It aborts if an allocation fails."""
_CYTHON = {
    "scipy": ("special.cython_special", b"double (double"),
    "blas": ("linalg.cython_blas", b"void"),
}
_PASSES = ("sroa", "always_inliner", "reassociate", "instruction_combine", "simplify_cfg")
"""The graph is simplified already. LLVM's whole pipeline takes eight times as long as these."""
_lock = threading.RLock()


def _replace_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # A child must not inherit LLVM in the middle of a module.
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_replace_lock,
    )


class Target(NamedTuple):
    cpu: str
    features: str

    @property
    def doubles(self) -> int:
        """How many fit in a vector register."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@functools.cache
def host() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return Target(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


class Machine:
    """One module as machine code, which lives as long as this object does."""

    def __init__(self, text: str, target: Target) -> None:
        self._text, self._target = text, target
        needed = SMALL + _BYTES_A_CHARACTER * len(text)
        demand_memory(needed, "compiling this", "Raise that limit, or free some memory first.")
        versions = llvmlite.__version__, str(llvm.llvm_version_info), llvm.get_process_triple()
        entry = cache.entry_for(*versions, *target, text)
        code = cache.load(entry) if entry else None
        if code is None:
            with self._optimized() as (module, machine):
                code = machine.emit_object(module)
            if entry:
                cache.store(entry, code)
        with _lock:
            for name in set(re.findall(rf"@{re.escape(OUTSIDE)}([\w.]+)", text)):
                _supply(name)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(target))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.function = _SIGNATURE(self._engine.get_function_address("kernel"))
            self.assist = (
                _ASSIST(self._engine.get_function_address("assist")) if "@assist" in text else None
            )

    @contextlib.contextmanager
    def _optimized(self) -> Iterator[tuple[Any, Any]]:
        with (
            _lock,
            _machine(self._target) as machine,
            llvm.create_context() as context,
            llvm.parse_assembly(self._text, context) as module,
        ):
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            options = llvm.create_pipeline_tuning_options(speed_level=2)
            with llvm.create_pass_builder(machine, options) as builder:
                passes = llvm.create_new_module_pass_manager()
                for name in _PASSES:
                    getattr(passes, f"add_{name}_pass")()
                passes.run(module, builder)
                _free(passes)
            yield module, machine

    def listing(self, assembly: bool) -> str:
        """The optimised module, as LLVM's text or as the processor's."""
        with self._optimized() as (module, machine):
            return str(machine.emit_assembly(module) if assembly else module)


def _free(passes: Any) -> None:
    """In llvmlite 0.50 an empty method hides the one that frees a pass manager, of 100 kB."""
    for cls in type(passes).__mro__:
        if cls.__name__ == "NewPassManager" and hasattr(cls, "_dispose"):
            cls._dispose(passes)
            passes.detach()


def _machine(target: Target) -> Any:
    host()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=target.cpu, features=target.features, opt=2, codemodel="jitdefault", jit=True
    )


compiled = functools.lru_cache(maxsize=128)(Machine)
"""Programs that come to the same text share their machine code."""


@functools.cache
def _supply(name: str) -> None:
    """Bind an outside function by name, so that no address is ever part of a kernel's text."""
    library_name, _, function = name.rpartition(".")
    if library_name:
        address = _cython_address(*_CYTHON[library_name], function)
    elif name == "commit":
        address = ctypes.cast(_COMMIT, ctypes.c_void_p).value or 0
    elif (name, sys.platform) == ("sched_yield", "win32"):
        address = ctypes.cast(ctypes.CDLL("kernel32").SwitchToThread, ctypes.c_void_p).value or 0
    else:
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        address = ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
    llvm.add_symbol(OUTSIDE + name, address)


def _cython_address(module: str, beginning: bytes, name: str) -> int:
    """The variant of a function whose C signature has this beginning."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for symbol, capsule in import_scipy(module).__pyx_capi__.items():
        signature = name_of(capsule)
        if re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", symbol) and signature.startswith(beginning):
            return int(pointer_of(capsule, signature))
    raise LookupError(f"this SciPy has no {name} for compiled code")
