"""What `stocc.check` returns."""

from dataclasses import dataclass
from typing import NamedTuple

from stocc.storage import Stored, stored_kind
from stocc.tables import as_html, as_text

AGREES, DISAGREES, REFUSED, UNCHECKED = "agrees", "DISAGREES", "refused", "not checked"


@stored_kind
class Line(NamedTuple):
    quantity: str
    stocc: str
    against: str
    reference: str
    verdict: str


@dataclass(frozen=True, repr=False)
class Report(Stored):
    """A table of comparisons. `ok` says whether every one of them could be made, and agreed."""

    _lines: tuple[Line, ...]
    _notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return all(line.verdict == AGREES for line in self._lines)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"{as_text([Line._fields, *self._lines])}\n{self._summary()}"

    def _repr_html_(self) -> str:
        return as_html([Line._fields, *self._lines], self._summary())

    def _summary(self) -> str:
        good = "All agree within their errors. A smaller fault would take more samples to find."
        return "\n".join([*self._notes, good if self.ok else "The check has not passed."])
