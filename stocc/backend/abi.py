"""How a kernel is called: `status = kernel(job, control, scratch, report, team)`.

`job` is read only: the words of `Job`, then one for each argument (its bits, or its address), one
for each constant array, and one for each result's destination. `control` is shared by the threads,
which take blocks of samples from it. `scratch` and `report` are a thread's own. A status above zero
is the number of the node at fault, whose values are then in the report. `team` is shared with any
threads that help this one, by `assist(team, first part)`.
"""

import enum


class Job(enum.IntEnum):
    SAMPLES = 0
    BLOCK = 1
    """How many samples a block has."""
    MAX_STEPS = 2
    KEEP = 3
    """Whether a destination takes every sample. If not, it takes three sums for each block: the
    first sample as an origin, the distances from it, and their squares."""


class Control(enum.IntEnum):
    NEXT_BLOCK = 0
    CANCEL = 1


PARTS = 16


class Team(enum.IntEnum):
    """Words that different threads write to are on different cache lines."""

    ROUND = 0
    FUNCTION = 1
    FRAME = 2
    DONE = 8
    CLAIMS = 16
    SIZE = CLAIMS + 8 * PARTS


FINISHED, CANCELLED = 0, -1
