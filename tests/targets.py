"""`--target`, for this process and for the workers that it starts."""

import os

from stocc.backend import kernel
from stocc.backend.llvm.machine import Target

TARGETS = {"avx2": Target("haswell", "+avx,+avx2,+fma"), "sse2": Target("x86-64", "+sse2")}
VARIABLE = "TESTED_TARGET"


def adopt(*_):
    if name := os.environ.get(VARIABLE):
        kernel.host = lambda: TARGETS[name]


dask_setup = adopt
