"""Referenced containers of any size. Those of one layout keep their items in one column store.

Each has a stretch of that arena, with some room to spare. One that outgrows its room moves to the
arena's top, with twice as much.
"""

from stocc.ir.graph import Value
from stocc.trace.state.dynamic import references, stores
from stocc.trace.state.heap import DynamicList, Layout, Lease, Reference
from stocc.trace.state.recording import heap
from stocc.trace.state.values import Tracer

FIELDS = ("start", "length", "room")


def view(owner: Reference) -> DynamicList:
    arena = references.home((owner.layout, "items"))[1]
    start, length, room = (references.integer_field(owner, name) for name in FIELDS)
    lease = Lease(owner, room, arena.length.value)
    return DynamicList(arena.table, Tracer(start, True), Tracer(length, True), lease)


def put(contents: DynamicList) -> None:
    """Make a changed view the truth."""
    assert contents.lease
    owner, room, top = contents.lease
    set_items(owner.layout, contents.table, top)
    for name, new in zip(FIELDS, (contents.start.value, contents.length.value, room), strict=True):
        if not _is_as_read(new, owner, name):
            references.set_field(owner, name, new)


def _is_as_read(number: Value, owner: Reference, name: str) -> bool:
    """Whether this came from the column as it still is, so that it need not be written."""
    own = stores.within(references.home(owner.layout)[1].table, name)
    column = next(x.value for key, x in own.items() if key.form and x is not None)
    return number.op == "gather" and number.operands == (column, owner.number.value)


def set_items(layout: Layout, table: stores.ColumnStore, top: Value) -> None:
    home, arena = references.home((layout, "items"))
    heap().replace(home, DynamicList(table, arena.start, Tracer(top, python=True)))
