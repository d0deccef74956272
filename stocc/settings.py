"""The settings behind `stocc.config`. Each can also be given as `STOCC_<NAME>`."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stocc.cores import usable_cores
from stocc.errors import DomainError, Source

_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int. A float such as `1e6` will do, if it is whole."""
    if type(value) is int and least <= value < 2**62:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and least <= number < 2**63:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise DomainError(
        f"{name} must be a whole number of at least {least}, not {value!r}",
        source=Source.of_caller(),
    )


class _Count:
    """A positive integer: the one assigned, else the environment's, else the default."""

    def __init__(self, default: Callable[[], int]) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.variable = f"STOCC_{name.upper()}"

    def __get__(self, config: Config, owner: type) -> int:
        if self.name in config._assigned:
            return int(config._assigned[self.name])
        text = os.environ.get(self.variable, "").strip()
        if not text:
            return self.default()
        try:
            number: object = float(text)
        except ValueError:
            number = text
        return whole_number(self.variable, number)

    def __set__(self, config: Config, value: int) -> None:
        config._assigned[self.name] = whole_number(f"config.{self.name}", value)


class Config:
    """Settings for the whole process."""

    __slots__ = ("_assigned",)

    threads = _Count(usable_cores)
    """How many threads share the samples. Results do not depend on it."""

    max_steps = _Count(lambda: 10**8)
    """How many iterations the `while` loops of one sample may take together."""

    max_samples = _Count(lambda: 10**10)
    """How many samples one call may ask for."""

    def __init__(self) -> None:
        self._assigned: dict[str, Any] = {}

    @property
    def audit(self) -> bool:
        """Whether the first sizeable call of each kind checks its derivative by differences."""
        if "audit" in self._assigned:
            return bool(self._assigned["audit"])
        text = os.environ.get("STOCC_AUDIT", "").strip().lower()
        if text not in ("", *_YES, *_NO):
            cause = f"STOCC_AUDIT must be 1 or 0, not {text!r}"
            raise DomainError(cause, source=Source.of_caller())
        return text not in _NO

    @audit.setter
    def audit(self, wanted: bool) -> None:
        if wanted not in (True, False):
            cause = f"config.audit must be True or False, not {wanted!r}"
            raise DomainError(cause, source=Source.of_caller())
        self._assigned["audit"] = wanted

    @property
    def cache_dir(self) -> Path | None:
        """Where compiled kernels are kept between processes. None, or an empty name, is nowhere."""
        given = self._assigned.get("cache_dir", os.environ.get("STOCC_CACHE_DIR"))
        if given is None:
            import platformdirs

            try:
                folder = platformdirs.user_cache_path("stocc", appauthor=False)
            except (OSError, RuntimeError):  # A container's user may have no home.
                return None
            return folder if folder.is_absolute() else None
        return Path(os.path.expanduser(given)) if given else None

    @cache_dir.setter
    def cache_dir(self, folder: str | os.PathLike[str] | None) -> None:
        if not isinstance(folder, str | os.PathLike | None):
            cause = f"config.cache_dir must be a path or None, not {folder!r}"
            raise DomainError(cause, source=Source.of_caller())
        self._assigned["cache_dir"] = os.fsdecode(folder or "")

    def __repr__(self) -> str:
        names = [name for name, kind in vars(Config).items() if isinstance(kind, _Count | property)]
        return f"Config({', '.join(f'{name}={getattr(self, name)}' for name in names)})"


config = Config()
