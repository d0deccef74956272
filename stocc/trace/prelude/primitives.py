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
