"""Importing what only an extra of the package installs."""

import importlib
from typing import Any

from stocc.errors import Source, StoccError


class MissingExtraError(StoccError, ImportError):
    """An optional package is not installed."""


def optional(module: str, extra: str, purpose: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise MissingExtraError(
            f"{purpose} needs {package}, which is not installed",
            f"Run `pip install {package}`, or install stocc with its extra, as stocc[{extra}].",
            Source.of_caller(),
        ) from None
