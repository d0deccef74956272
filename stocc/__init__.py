"""A tracing compiler for stochastic programs: unbiased derivatives of plain NumPy simulations."""

import sys

from stocc import interop, mcmc, methods, random
from stocc.checking.check import check
from stocc.checking.report import Report
from stocc.derivatives.estimator import Estimator
from stocc.derivatives.transforms import grad, hessian, hvp, taylor, triple, value_and_grad
from stocc.errors import (
    DerivativeError,
    DomainError,
    LimitError,
    StoccError,
    StoccWarning,
    TraceError,
)
from stocc.ir.graph import Graph
from stocc.legacy import MovedModules
from stocc.model import Model, compile
from stocc.optimize import minimize
from stocc.results import Estimate, Triple
from stocc.series import Series
from stocc.settings import config
from stocc.storage import restore
from stocc.trace.libraries.control import cond, fori_loop, while_loop
from stocc.trace.libraries.surrogates import magic_box, stop_gradient
from stocc.uncompiled import plain

sys.meta_path.append(MovedModules())
del sys, MovedModules

__version__ = "0.1.0"

__all__ = [
    "DerivativeError",
    "DomainError",
    "Estimate",
    "Estimator",
    "Graph",
    "LimitError",
    "Model",
    "Report",
    "Series",
    "StoccError",
    "StoccWarning",
    "TraceError",
    "Triple",
    "check",
    "compile",
    "cond",
    "config",
    "fori_loop",
    "grad",
    "hessian",
    "hvp",
    "interop",
    "magic_box",
    "mcmc",
    "methods",
    "minimize",
    "plain",
    "random",
    "restore",
    "stop_gradient",
    "taylor",
    "triple",
    "value_and_grad",
    "while_loop",
]
