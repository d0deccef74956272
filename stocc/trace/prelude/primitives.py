"""What the prelude asks of the tracer. Each has a handler, and none can run as it is."""

from typing import Any

from stocc.trace.state.recording import refusal


def _primitive(name: str) -> Any:
    def stub(*_: Any) -> Any:
        cause = "a library that stocc cannot compile was given a container that draws have changed"
        raise refusal(cause, "Loop over its items in your own code.")

    stub.__name__ = stub.__qualname__ = name
    return stub


pull = _primitive("pull")
"""`(iterator) -> (found, item)`"""

# Hash tables. A row is a position in the order of insertion, and a negative one means none.
find, insert, remove, clear = map(_primitive, ("find", "insert", "remove", "clear"))
key_at, value_at, set_value = map(_primitive, ("key_at", "value_at", "set_value"))
size, end, version, is_in_use = map(_primitive, ("size", "end", "version", "is_in_use"))
copied = _primitive("copied")
hashed_on = _primitive("hashed_on")
"""`(fingerprint of a tuple, item) ->` that of the tuple with this item added."""

is_whole = _primitive("is_whole")
"""Whether this is an integer on every path."""

tables_are_wanted = _primitive("tables_are_wanted")
"""Whether numbered graphs keep a table of their nodes. If told that they must, it sees to that."""

opaque_range = _primitive("opaque_range")
"""A range whose loop is never unrolled."""


is_a = _primitive("is_a")
"""For a class of the prelude, since `isinstance` answers for the one that it stands for."""

is_within = _primitive("is_within")
"""The same for its subclasses too."""

spelt = _primitive("spelt")
"""The `strings.String` of a text with numbers in it."""

is_fixed, is_nested = map(_primitive, ("is_fixed", "is_nested"))
"""Whether these numbers are known; whether this list or tuple holds something of random length."""

flat_view, strided = map(_primitive, ("flat_view", "strided"))
"""Views: of an array's numbers in a row, and `(numbers, shape, strides, offset)`."""


unavailable = _primitive("unavailable")
"""What stands for a part of a result that cannot be compiled, given its name."""

stop = _primitive("stop")
"""As `refuse`, but only if the kernel gets there."""

demand = _primitive("demand")
"""`(numbers, problem)`: stop the run unless they are finite."""


places_at, in_a_row = map(_primitive, ("places_at", "in_a_row"))
"""The place of each element of a strided array, and a view of those elements."""

read_only = _primitive("read_only")
"""A copy of an array, which refuses to be written to."""

position, common_length = map(_primitive, ("position", "common_length"))
"""Indices along an axis of some length, checked; and what two lengths broadcast to."""


def refuse(cause: str) -> None:
    """No `except` of the user's can catch this."""
    raise refusal(cause)
